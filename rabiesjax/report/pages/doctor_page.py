"""The page of `rabiesjax doctor`."""

from rabiesjax.formats.schemas.setup import DoctorDocument
from rabiesjax.report.page import Page, Section, Table, Text


def doctor_page(result: DoctorDocument) -> Page:
    devices = result["devices"]
    rows = [
        (
            one["device"],
            one["description"],
            one["ok"],
            one.get("estimate_error"),
            one.get("first_seconds"),
            one.get("seconds"),
        )
        for one in devices
    ]
    columns = ("Device", "Kind", "Right answer", "Largest relative error", "First run (s)", "Compiled (s)")
    findings = ["Every check is right on every device." if result["ok"] else "A check failed on a device."]
    if all(one["platform"] == "cpu" for one in devices):
        findings.append('No GPU is in use. For an NVIDIA card: pip install ".[cuda12]" (or ".[cuda13]").')
    versions = ", ".join(f"{name} {version}" for name, version in result["versions"].items())
    setup = f"{versions}. Precision: {'float64' if result['float64'] else 'float32'}. Cache: {result['cache'] or 'off'}"
    filters = [(one["device"], name, own) for one in devices for name, own in one["filters"].items()]
    tables = [Table(f"The recipe ega from {result['starts']} starts", columns, rows)]
    if filters:
        cells = [(device, name, own["ok"], own.get("likelihood_error")) for device, name, own in filters]
        headings = ("Device", "Filter", "Right answer", "Error in the log-likelihood")
        tables.append(Table("A chain of infection that can be solved exactly", headings, cells))
    blocks: list[Table | Text] = [*tables, Text(f"Set-up\n{setup}")]
    warnings = [f"{one['device']}: {one['error']}" for one in devices if one["error"]]
    warnings += [f"{device}: {own['error']}" for device, _, own in filters if own["error"]]
    return Page("Devices and versions", "", findings, warnings, [Section("Devices", blocks)])
