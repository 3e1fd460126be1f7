"""OpenTrack's delay distributions."""

from otbridge.importers.draft import Draft
from otbridge.importers.parsing.xml_file import Document, problem, required, required_number, value


def read_distributions(document: Document, draft: Draft) -> None:
    path = document.path
    for element in document.all("distribution"):
        name, steps = required(path, element, "name"), []
        if (kind := (value(element, "type") or "piecewise linear").lower()) != "piecewise linear":
            draft.report.leave_out("distributions that are not piecewise linear", f"{name} ({kind})")
            continue
        if name in draft.distributions:
            raise problem(path, element, f"two distributions are called '{name}'")
        for step in document.all("step", element):
            low, high, percent = (required_number(path, step, key) for key in ("from", "to", "percentage"))
            steps.append((low, high, percent))
        if any(percent for *_, percent in steps) and min(low for low, *_ in steps) >= 0:
            draft.distributions[name] = steps
            draft.report.read["distributions"] += 1
        else:
            draft.report.leave_out("distributions with no steps, or with negative delays", name)
    draft.report.leave_out_kinds(
        "elements that otbridge does not use", document.unused_elements({"distribution", "step"})
    )
