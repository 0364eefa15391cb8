"""A place that was joined from parts or spellings, in the files beside the counts."""

import json

import numpy as np
import pytest

import rabiesjax as rj
from rabiesjax.base.notices import with_code
from rabiesjax.problem.places.link_files import read_borders, read_matrix
from rabiesjax.problem.places.name_matches import KnownPlaces
from rabiesjax.problem.places.outlines import read_outlines
from rabiesjax.problem.places.place_table import PlaceTable, SideFile

NAMES = ["Mirwa", "Bagamoyo"]
KNOWN = KnownPlaces(NAMES, {"Mirwa": ["Mirwa", "Mirwa East", "Mirwa West"], "Bagamoyo": ["Bagamoyo", "Bagamoya"]})


@pytest.fixture
def save(tmp_path):
    def save(text, name="file.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return SideFile(tmp_path / name)

    return save


def test_a_recipe_adds_up_the_dogs_of_parts(save):
    years = {"Mirwa": range(2016, 2020), "Mirwa East": range(2020, 2024), "Mirwa West": range(2020, 2024)}
    years["Kita"] = range(2016, 2024)
    rows = [f"{name},{year},{2 + year * len(name) % 7}" for name, own in years.items() for year in own]
    save("|".join(["district,year,cases", *rows]), "c.csv")
    save("district,dogs,lon,lat|Kita,900,178,-17|Mirwa East,300,-179.5,-16|Mirwa West,400,179.5,-18")
    recipe = (
        'model="canine"|data="c.csv"|observe.cases.flow="dog_onset"|free.R0=[0.5,3]|[places]|column="district"|'
        'table="file.csv"|given.dogs="dogs"|longitude="lon"|latitude="lat"|link="distance"'
    )
    places = rj.load_recipe(save(recipe, "r.toml").path)
    assert dict(zip(places.names, places.given["dogs"], strict=True)) == {"Mirwa": 700, "Kita": 900}
    assert places.links.distances[0] == pytest.approx(212.7, abs=0.1)
    assert with_code(places.tables["Kita"].notes, "parts_combined")


def test_the_whole_outranks_its_parts_and_any_spelling_will_do(save):
    file = save("name,dogs|Mirwa East,300|Mirwa,750|Mirwa West,400|Bagamoya,90")
    assert PlaceTable(file, "name", KNOWN, ["dogs"]).numbers("dogs", "thousands").tolist() == [750, 90]


def test_the_imports_of_parts_are_not_averaged(save):
    table = PlaceTable(save("name,imports|Mirwa East,2|Mirwa West,3|Bagamoyo,1"), "name", KNOWN, ["imports"])
    with pytest.raises(rj.InputError, match="add a row for 'Mirwa' as a whole"):
        table.numbers("imports")


def test_a_missing_part_is_refused(save):
    with pytest.raises(rj.InputError, match="'Mirwa West', a part of 'Mirwa'"):
        PlaceTable(save("name,dogs|Mirwa East,300|Bagamoyo,90"), "name", KNOWN, ["dogs"])


def test_parts_share_their_borders_and_movements(save):
    borders, notes = read_borders(save("a,b|Mirwa East,Mirwa West|Mirwa West,Bagamoya"), KNOWN, np.ones(2))
    assert (borders.targets.tolist(), notes) == ([1, 0], [])
    text = ",Mirwa East,Mirwa West,Bagamoya|Mirwa East,0,50,1|Mirwa West,60,0,2|Bagamoya,10,20,0"
    assert read_matrix(save(text), KNOWN)[0].weights.tolist() == [3, 30]


def test_parts_are_drawn_together(save):
    features = [
        {
            "properties": {"district": name},
            "geometry": {"type": "Polygon", "coordinates": [[[x, 0], [x + 1, 0], [x, 1], [x, 0]]]},
        }
        for x, name in enumerate(["Mirwa West", "Mirwa East", "Bagamoya"])
    ]
    outlines, doubts = read_outlines(save(json.dumps({"features": features})).path, KNOWN)
    assert (list(map(len, outlines)), doubts) == ([2, 1], [])
