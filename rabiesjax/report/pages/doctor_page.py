"""The page of `rabiesjax doctor`."""

from rabiesjax.formats.schemas.setup import DoctorDocument
from rabiesjax.report.page import Page, Section, Table, Text


def doctor_page(result: DoctorDocument) -> Page:
    devices = result["devices"]
    rows = [
        (
            device["device"],
            device["description"],
            device["ok"],
            device.get("estimate_error"),
            device.get("first_seconds"),
            device.get("seconds"),
        )
        for device in devices
    ]
    columns = ("Device", "Kind", "Right answer", "Largest relative error", "First run (s)", "Compiled (s)")
    findings = ["Every check is right on every device." if result["ok"] else "A check failed on a device."]
    if all(device["platform"] == "cpu" for device in devices):
        findings.append('No GPU is in use. For an NVIDIA card: pip install ".[cuda12]" (or ".[cuda13]").')
    versions = ", ".join(f"{name} {version}" for name, version in result["versions"].items())
    setup = f"{versions}. Precision: {'float64' if result['float64'] else 'float32'}. Cache: {result['cache'] or 'off'}"
    filters = [
        (device["device"], name, filter_check) for device in devices for name, filter_check in device["filters"].items()
    ]
    tables = [Table(f"The recipe ega from {result['starts']} starts", columns, rows)]
    if filters:
        cells = [
            (device, name, filter_check["ok"], filter_check.get("likelihood_error"))
            for device, name, filter_check in filters
        ]
        headings = ("Device", "Filter", "Right answer", "Error in the log-likelihood")
        tables.append(Table("A chain of infection that can be solved exactly", headings, cells))
    blocks: list[Table | Text] = [*tables, Text(f"Set-up\n{setup}")]
    warnings = [f"{device['device']}: {device['error']}" for device in devices if device["error"]]
    warnings += [f"{device}: {filter_check['error']}" for device, _, filter_check in filters if filter_check["error"]]
    return Page("Devices and versions", "", findings, warnings, [Section("Devices", blocks)])
