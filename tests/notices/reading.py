"""The notices of a result, by their codes."""


def details_of(found, code):
    """Those of each notice with that code, in a result or among notices."""
    records = found["notices"] if hasattr(found, "keys") else [notice.record() for notice in found]
    return [record["details"] for record in records if record["code"] == code]
