"""Invented railML 2 files."""

from exports import tag


def track(name, length, begin=None, end=None, *things, **attributes):
    """An end is `open`, `buffer`, or the ID of the connection that it is joined to."""

    def mark(kind, which):
        own = f"{name}.{which}"
        simple = {"open": "openEnd", "buffer": "bufferStop"}
        return [tag(simple[kind], id=own) if kind in simple else tag("connection", id=own, ref=kind)]

    ends = [tag("trackBegin", mark(begin, "begin"), pos=0), tag("trackEnd", mark(end, "end"), pos=length)]
    return tag("track", [tag("trackTopology", ends), *things], id=name, name=name, **attributes)


def switch(name, pos, orientation, ref):
    return tag("switch", [tag("connection", id=name, ref=ref, orientation=orientation)], id=f"sw{name}", pos=pos)


def signal(name, pos, way, kind="main"):
    return tag("signal", id=name, name=name, pos=pos, dir=way, type=kind)


def infrastructure(*tracks, stations=()):
    ocps = [tag("ocp", id=f"o{code}", code=code) for code in stations]
    content = [tag("tracks", tracks), tag("operationControlPoints", ocps)]
    return tag("railml", [tag("infrastructure", content)], version="2.2")


LOOP = infrastructure(
    track(
        "1",
        6000,
        "open",
        "open",
        switch("w1", 2600, "outgoing", "2.begin"),
        switch("w2", 3500, "incoming", "2.end"),
        signal("A", 2400, "up"),
        signal("Va", 1500, "up", "distant"),
        signal("N1", 3400, "up"),
        signal("F", 3800, "down", "combined"),
        signal("P1", 2700, "down"),
        tag("trainDetector", id="d", pos=1000),
        tag("crossSection", id="c1", pos=3000, ocpRef="oM"),
        tag("platformEdge", id="p1", pos=2900),
        tag("speedChange", id="s1", pos=0, dir="up", vMax=120),
        tag("speedChange", id="s2", pos=1200, dir="up", vMax=40),
        tag("speedChange", id="s3", pos=1400, dir="up", vMax="end"),
        tag("speedChange", id="s4", pos=6000, dir="down", vMax=100),
        tag("gradientChange", id="g1", pos=500, slope=8),
        tag("gradientChange", id="g2", pos=2000, slope=0),
    ),
    track(
        "2",
        940,
        "w1",
        "w2",
        signal("N2", 840, "up"),
        signal("P2", 100, "down"),
        tag("crossSection", id="c2", pos=450, ocpRef="oM"),
        tag("speedChange", id="s5", pos=0, vMax=60),
        tag("speedChange", id="s6", pos=940, dir="down", vMax=60),
    ),
    stations=["M"],
)
"""A single line of 6 km, with a loop at M."""


def part(name, *calls, number="7", stock=None, days=None, **attributes):
    """A call is like `A - 9:00`: station, arrival, departure, and perhaps the distance to the next."""

    def call(station, arrival, departure, distance=None):
        times = {key: f"{time:0>5}:00" for key, time in (("arrival", arrival), ("departure", departure)) if time != "-"}
        onward = [tag("sectionTT", distance=distance)] if distance else []
        return tag("ocpTT", [tag("times", scope="scheduled", **times), *onward], ocpRef=station, ocpType="stop")

    content = [tag("formationTT", **stock)] if stock else []
    content += [tag("operatingPeriodRef", ref=days)] if days else []
    content.append(tag("ocpsTT", [call(*each.split()) for each in calls]))
    return tag("trainPart", content, id=name, trainNumber=number, **attributes)


def train(number, *sequences, kind="operational"):
    listed = [
        tag("trainPartSequence", [tag("trainPartRef", ref=name) for name in names.split()], sequence=place)
        for place, names in enumerate(sequences, 1)
    ]
    return tag("train", listed[::-1], id=f"{kind}{number}", type=kind, trainNumber=number)


PERIODS = [
    tag(
        "timetablePeriod",
        [tag("holiday", holidayDate="2026-05-01")],
        id="y",
        startDate="2026-04-27",
        endDate="2026-05-10",
    ),
    tag(
        "operatingPeriod",
        [
            tag(
                "operatingDay",
                [tag("operatingDayDeviance", operatingCode="0000000", holidayOffset=0)],
                operatingCode="1111100",
            )
        ],
        id="work",
    ),
    tag("operatingPeriod", id="sat", bitMask="00000100000010"),
    tag("operatingPeriod", id="sun", bitMask="00000010000001"),
    tag("operatingPeriod", [tag("specialService", type="include", singleDate="2026-05-05")], id="once"),
]


def timetable(*content):
    return tag("railml", [tag("timetable", [*PERIODS, *content])], version="2.2")
