"""railML 2.x, matched by local names: rolling stock, timetables and infrastructure."""

import datetime

from otbridge.importers.draft import Draft
from otbridge.importers.parsing.xml_file import Document
from otbridge.importers.railml.register import Register
from otbridge.importers.railml.routes import add_routes
from otbridge.importers.railml.speed_changes import read_speed_changes
from otbridge.importers.railml.speed_limits import speed_limits
from otbridge.importers.railml.timetable import read_timetable
from otbridge.importers.railml.tracks import Tracks

_USED = """
    infrastructure rollingstock timetable ocp geocoord category vehicle engine wagon propulsion tractiveeffort
    valuetable valueline values formation vehicleref categoryref trainengine trainbrakes timetableperiod holiday
    operatingperiod operatingday operatingdaydeviance specialservice trainpart formationtt operatingperiodref ocptt
    times sectiontt stopdescription stoptimes trackinfo train trainpartsequence trainpartref rostering blockpart block
    blockpartsequence blockpartref circulation track trackbegin trackend connection openend bufferstop macroscopicnode
    switch crossing crosssection platformedge stoppost signal traindetector trackcircuitborder speedchange
    gradientchange trackref propoperational speedprofile tilting speedref speedprofileref infraattributes speed
"""


def read_railml(
    document: Document, register: Register, draft: Draft, date: datetime.date | None, *, for_sketch: bool
) -> None:
    """Read one file. `for_sketch` takes the trains of one day only, and leaves out the tracks."""
    register.add_own(document, draft)
    read_timetable(document, register, draft, date, needs_a_day=for_sketch)
    if elements := list(document.all("track")):
        if for_sketch:
            draft.report.leave_out("tracks, since a sketch makes its own", count=len(elements))
        else:
            tracks = Tracks(document, register, draft.report)
            for_all, by_type = read_speed_changes(document, register, tracks, draft.report)
            add_routes(tracks, speed_limits(tracks, for_all, by_type, draft), draft)
    unused = document.unused_elements(set(_USED.split()), skipped=["metadata"])
    draft.report.leave_out_kinds("elements that otbridge does not use", unused)
