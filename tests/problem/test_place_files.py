"""The files beside the counts of places: their table, borders, movements and outlines."""

import json

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from pytest import approx

import rabiesjax as rj
from rabiesjax.base.notices import with_code
from rabiesjax.problem.places.caveats import place_caveats
from rabiesjax.problem.places.globe import flat_map
from rabiesjax.problem.places.link_files import read_borders, read_matrix
from rabiesjax.problem.places.links import by_distance
from rabiesjax.problem.places.name_matches import KnownPlaces
from rabiesjax.problem.places.outlines import read_outlines
from rabiesjax.problem.places.place_table import PlaceTable, SideFile
from rabiesjax.report.plots.place_plots import place_map

NAMES = ["Wete", "Mkoani", "Chake"]
KNOWN = KnownPlaces(NAMES)


@pytest.fixture
def save(tmp_path):
    def save(text, name="file.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding=encoding)
        return SideFile(tmp_path / name)

    return save


@pytest.fixture
def load(tmp_path, save):
    def load(keys):
        save(
            "district,year,cases|" + "|".join(f"{name},{2020 + i},{i + len(name)}" for name in NAMES for i in (0, 1)),
            "c.csv",
        )
        recipe = (
            'model="canine"|data="c.csv"|observe.cases.flow="dog_onset"|free.R0=[0.5,3]|[places]|column="district"|'
        )
        return rj.load_recipe(save(recipe + keys, "r.toml").path)

    return load


@pytest.mark.parametrize(
    "text",
    [
        "district;census|Wete;56.000|Pemba;19.000|Mkoani;12.500|Chake;500",
        'district,census|Wete,"56,000"|Mkoani,"12,500"|Chake,500|Total,"69,000"|Source: the 2022 census',
        "Dog census\t2022||No.\tName\tCensus|1\tWeté\t56 000|2\tMKOANI\t12 500|3\tChake\t500|4\tTanga\tn/a",
    ],
)
def test_a_table_of_places_is_read_by_the_rules_for_counts(save, text):
    table = PlaceTable(save(text, encoding="cp1252"), "district", KNOWN, ["census"])
    assert table.numbers("census", "thousands").tolist() == [56000, 12500, 500]


def test_a_population_with_a_point_is_in_thousands_and_the_fit_says_so(save, load):
    save("district,census|Wete,56.000|Mkoani,12.500|Chake,4.500")
    places = load('table="file.csv"|given.dogs="census"')
    assert places.given["dogs"].tolist() == [56000, 12500, 4500]
    assert with_code(place_caveats(places), "thousands_assumed")


def test_a_file_takes_its_own_options(tmp_path, load):
    book = openpyxl.Workbook()
    for sheet, dogs in ((book.active, 1000), (book.create_sheet("New"), 2000)):
        for row in [["district", "dogs", "people"], *([name, dogs, 9] for name in NAMES)]:
            sheet.append(row)
    book.save(tmp_path / "p.xlsx")
    with pytest.raises(rj.InputError, match=r"several sheets.*table = \{ file = "):
        load('table="p.xlsx"|given.dogs="dogs"')
    assert load('table={file="p.xlsx",sheet="New"}|given.dogs="dogs"').given["dogs"].tolist() == [2000] * 3


def test_places_of_one_name_are_found_by_their_regions(save):
    file = save("province,district,dogs|Coast,Santa Rosa,100|Upper,Santa Rosa,200|Upper,Belmira,300")
    table = PlaceTable(file, "district", KnownPlaces(["Santa Rosa (Upper)", "Santa Rosa (Coast)", "Belmira"]), ["dogs"])
    assert table.numbers("dogs").tolist() == [200, 100, 300]


def test_regions_may_be_named_after_their_chief_places(save):
    file = save("region,name,dogs|Wete,Wete,1|Wete,Konde,9|Mkoani,Mkoani,2|Chake,Chake,3")
    assert PlaceTable(file, "district", KNOWN, ["dogs"]).numbers("dogs").tolist() == [1, 2, 3]


def test_commas_in_millions_do_not_separate(save):
    file = save("name\tdogs|Wete\t1,200,500|Mkoani\t56,000|Chake\t9,800")
    assert PlaceTable(file, "name", KNOWN, ["dogs"]).numbers("dogs", "thousands").tolist() == [1200500, 56000, 9800]


def test_a_number_that_slips_into_the_next_column_is_refused(save):
    with pytest.raises(rj.InputError, match="row 3 has more cells"):
        PlaceTable(save("district,dogs|Wete,900|Mkoani,12,500|Chake,500"), "district", KNOWN, ["dogs"])


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        ("WETE,MKOANI|CHAKE,WETE", []),
        ("Borders||a;b|Wete;Mkoani|Wete;Chake|Drawn from the atlas", []),
        ("district,n1,n2|Wete,Mkoani,Chake|Mkoani,Wete,", []),
        ('district,neighbours|Wete,"Mkoani, Chake"|Mkoani,Wete', []),
        (",Wete,Mkoani,Chake|Wete,0,1,1|Mkoani,1,0,0|Chake,1,0,0", []),
        ("a,b,border|Wete,Mkoani,1|Wete,Chake,1|Mkoani,Chake,0", ["borders_flagged"]),
        ("a,b,voisin|Wete,Mkoani,oui|Wete,Chake,oui|Mkoani,Chake,non", ["borders_flagged"]),
        (",Wete,Mkoani,Chake|Wete,,x,x|Mkoani,x,,|Chake,x,,", []),
        ("a,b,km|Wete,Mkoani,12|Wete,Chake,30", ["border_columns_unused"]),
        ("a,b|Tanga,Lindi|Wete,Mkoani|Wete,Chake|Chake,Tanga", ["links_outside"]),
    ],
)
def test_borders_in_any_form(save, text, codes):
    links, notes = read_borders(save(text), KNOWN, np.ones(3))
    assert sorted(zip(links.sources, links.targets, strict=True)) == [(0, 1), (0, 2), (1, 0), (2, 0)]
    assert [note.code for note in notes] == codes


@pytest.mark.parametrize(
    "text",
    [
        'Dogs moved|from,Chake,Wete,Mkoani,Tanga,Total|Wete,1,9,"1,200",5,1215|'
        "Mkoani,0,2.5,0,1,3.5|Chake,,,,,|Tanga,1,1,1,1,4",
        ";Wete;Mkoani;Chake|Wete;-;1.200;1|Mkoani;2,5;-;0|Chake;0;0;-",
        "Wete,Mkoani,Chake|Wete,0,1200,1|Mkoani,2.5,0,0|Chake,0,0,0",
        "from,to,dogs|Wete,Mkoani,1200|Wete,Chake,1|Mkoani,Wete,2.5",
        "to,from,dogs|Mkoani,Wete,1200|Chake,Wete,1|Wete,Mkoani,2.5",
    ],
)
def test_a_matrix_in_any_form(save, text):
    links, _ = read_matrix(save(text), KNOWN)
    assert list(zip(links.sources, links.targets, links.weights, strict=True)) == [(0, 1, 1200), (0, 2, 1), (1, 0, 2.5)]


def test_an_unknown_movement_is_named_unless_it_is_on_the_diagonal(save):
    _, notes = read_matrix(save("from,Wete,Mkoani,Chake|Wete,x,2,3|Mkoani,NA,NA,0|Chake,1,0,NA"), KNOWN)
    assert [(note.code, note.details["rows"]) for note in notes] == [("movement_unknown", [3])]


def test_numbered_places_have_borders_and_matrices(save):
    borders, _ = read_borders(save("a,b|1,2|1,3"), KnownPlaces(["1", "2", "3"]), np.ones(3))
    moves, _ = read_matrix(save("from,1,2,3|1,0,2,3|2,1,0,0|3,1,0,0"), KnownPlaces(["1", "2", "3"]))
    assert borders.targets.tolist() == moves.targets.tolist() == [1, 2, 0, 0]
    assert moves.weights.tolist() == [2, 3, 1, 1]


def km(*degrees):
    links = by_distance(np.array(degrees, dtype=float), np.ones(len(degrees)), in_degrees=True)
    return links.distances[(links.sources == 0) & (links.targets == 1)][0]


def test_distances_are_great_circles(save, load):
    assert km((125, 50), (126, 50), (110, 18)) == approx(71.47, abs=0.01)
    assert km((179.8, 0), (-179.8, 0)) == approx(44.48, abs=0.01)
    assert np.ptp(flat_map(np.array([[179.8, 0], [-179.8, 0]]))[:, 0]) == approx(44.48, abs=0.01)
    save("district;lon;lat|Wete;-60.000;-50|Mkoani;-61.000;-50|Chake;-45.000;-18")
    links = load('table="file.csv"|longitude="lon"|latitude="lat"|link="distance"').links
    assert links.distances[0] == approx(71.47, abs=0.01)


@settings(derandomize=True, database=None, deadline=None, max_examples=30)
@given(*[st.tuples(st.floats(-180, 180), st.floats(-89, 89))] * 2)
def test_a_distance_agrees_with_the_law_of_cosines(one, other):
    (x1, y1), (x2, y2) = np.radians([one, other])
    cosine = np.sin(y1) * np.sin(y2) + np.cos(y1) * np.cos(y2) * np.cos(x1 - x2)
    assert km(one, other) == approx(6371.0088 * np.arccos(np.clip(cosine, -1, 1)), abs=0.01)


def square(x, size=1, y=0):
    return [[x, y], [x + size, y], [x + size, y + size], [x, y + size], [x, y]]


def feature(name, *rings, **properties):
    geometry = {"type": "Polygon", "coordinates": list(rings)}
    return {"type": "Feature", "properties": {"name": name, **properties}, "geometry": geometry}


@pytest.fixture
def outlines(save):
    def outlines(*features):
        text = json.dumps({"type": "FeatureCollection", "features": features})
        return read_outlines(save(text, "map.geojson").path, KnownPlaces(["Town", "Rural"]))

    return outlines


def test_features_may_have_ids_collections_and_nulls(outlines):
    parts = [{"type": "Point", "coordinates": [0, 0]}, {"type": "MultiPolygon", "coordinates": [[square(0)]]}]
    town = {"id": "TOWN", "properties": None, "geometry": {"type": "GeometryCollection", "geometries": parts}}
    rural = feature("", [[*corner, 1200] for corner in square(5)]) | {"id": "Rural"}
    assert outlines(town, rural, {"properties": None, "geometry": None}) == ([[square(0)], [square(5)]], [])


def test_broken_json_is_refused_with_its_line(save):
    with pytest.raises(rj.InputError, match="line 2"):
        read_outlines(save('{"features": [|,]}').path, KNOWN)


def test_features_of_one_name_are_one_place(outlines):
    found, doubts = outlines(
        feature("Town", square(0, 4)), feature("Town", square(4.5, 0.1)), feature("Rural", square(5))
    )
    assert (found[0], doubts) == ([square(0, 4), square(4.5, 0.1)], [])


@pytest.mark.parametrize(
    "twin", [feature("Town", square(38), province="Upper"), feature("Town", square(3), province="Coast")]
)
def test_a_namesake_is_named_and_not_drawn(outlines, twin):
    found, doubts = outlines(twin, feature("Town", square(0), province="Upper"), feature("Rural", square(1)))
    assert found[0] == [square(0)]
    assert [(one.code, one.details["place"]) for one in doubts] == [("twin_outlines", "Town")]


def test_a_map_across_the_antimeridian_stays_in_one_piece(outlines):
    assert outlines(feature("Town", square(179)), feature("Rural", square(-180)))[0] == [[square(179)], [square(180)]]


def colours(outlines, points):
    """What is drawn at some points."""
    places = {"Town": {"reproduction_number": 0.5}, "Rural": {"reproduction_number": 2}}
    canvas = FigureCanvasAgg(figure := Figure(figsize=(2, 2)))
    ax = place_map({"places": places, "problem": {"places": {"outlines": outlines}}}, ax=figure.add_subplot())
    canvas.draw()
    image = np.asarray(canvas.buffer_rgba())[::-1]
    return [tuple(image[int(y), int(x)]) for x, y in ax.transData.transform(points)]


def test_a_hole_is_not_painted_over_whichever_way_it_winds(outlines):
    found, _ = outlines(feature("Town", square(1, y=1)), feature("Rural", square(0, 3), square(1, y=1)))
    town, rural = colours(found, [(1.5, 1.5), (0.5, 0.5)])
    assert town != rural
    # Earlier results hold only outer rings, wound either way and not always closed.
    assert colours([[square(0)[::-1], square(4)[:-1]], [square(2)]], [(0.5, 0.5), (4.5, 0.5), (2.5, 0.5)]) == [
        town,
        town,
        rural,
    ]


def test_the_chance_of_being_free_is_mapped_from_0_to_1():
    places = {name: {"probability_free": 0.0} for name in ("Town", "Rural")}
    result = {"places": places, "problem": {"places": {"outlines": [[square(0)], [square(1)]]}}}
    assert place_map(result, "probability_free", Figure().add_subplot()).collections[0].get_clim() == (0, 1)
