"""A railML timetable of 3 MB against lxml's parse; and a GTFS feed of two million stop times, mostly buses."""

import json
import random
import sys
import tempfile
import time
from pathlib import Path

from lxml import etree
from measure import best_of, peak_memory_mb, report

from otbridge import format_time, save_model
from otbridge.importers.pipeline import import_files

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from feeds import CALENDAR, write_feed

CALLS = 20
TRAIN_SHARE = 0.02
# As much for each call as FBS writes, and as little as OpenTrack does.
FULL_CALL = """
          <ocpTT ocpRef="ocp_{station}" trackInfo="{track}" ocpType="stop">
            <times scope="scheduled" arrival="{arrival}" departure="{departure}"/>
            <sectionTT section="S{station}" lineRef="ln_21" trackInfo="1" percentageSupplement="3" distance="2.237">
              <trackRef ref="tr_21_1"/>
              <runTimes minimalTime="PT3M47S" operationalReserve="PT7S"/>
            </sectionTT>
            <stopDescription commercial="true" stopOnRequest="false">
              <stopTimes minimalTime="PT30S"/>
            </stopDescription>
          </ocpTT>"""
LEAN_CALL = """
				<ocpTT ocpRef="ocp_{station}" ocpType="stop">
					<times scope="scheduled" arrival="{arrival}.0" departure="{departure}.0"/>
					<stopDescription>
						<stopTimes minimalTime="PT30S"/>
					</stopDescription>
				</ocpTT>"""


def write_railml(path, call):
    rng, parts = random.Random(1), []
    while sum(map(len, parts)) < 3e6:
        start, first = rng.randrange(4 * 3600, 22 * 3600), rng.randrange(80)
        times = [(format_time(start + 180 * n), format_time(start + 180 * n + 30)) for n in range(CALLS)]
        calls = "".join(
            call.format(station=first + n, track=n % 3, arrival=a, departure=d) for n, (a, d) in enumerate(times)
        )
        parts.append(f'<trainPart id="p{len(parts)}" trainNumber="{len(parts)}"><ocpsTT>{calls}</ocpsTT></trainPart>')
    ocps = "".join(f'<ocp id="ocp_{n}" code="S{n}"/>' for n in range(80 + CALLS))
    content = f"<infrastructure>{ocps}</infrastructure><timetable><trainParts>{''.join(parts)}</trainParts></timetable>"
    path.write_text(f'<railml xmlns="http://www.railml.org/schemas/2013" version="2.2">{content}</railml>')


def railml_ratio(folder, call):
    write_railml(path := folder / "timetable.xml", call)
    parsing_s = best_of(9, lambda: etree.parse(path))
    return best_of(7, lambda: save_model(import_files([path], "x").model, folder / "model.toml")) / parsing_s


def write_gtfs(path, stop_times):
    rng, trips, rows, stops = random.Random(1), [], [], stop_times // 200
    for trip in range(stop_times // CALLS):
        is_train, start = rng.random() < TRAIN_SHARE, rng.randrange(4 * 3600, 22 * 3600)
        first = rng.randrange(stops // 20 if is_train else stops - CALLS)
        trips.append(f"{'rail' if is_train else 'bus'},week,trip-{trip}\n")
        clocks = (format_time(start + 120 * n) for n in range(CALLS))
        rows += (f"trip-{trip},{clock},{clock},stop-{first + n},{n},0,0\n" for n, clock in enumerate(clocks))
    files = {
        "routes": "route_id,route_type\nrail,2\nbus,3\n",
        "calendar": CALENDAR,
        "stops": "stop_id,stop_name,stop_lat,stop_lon\n"
        + "".join(f"stop-{n},Stop {n},{n / 1e3},9\n" for n in range(stops)),
        "trips": "route_id,service_id,trip_id\n" + "".join(trips),
        "stop_times": "trip_id,arrival_time,departure_time,stop_id,stop_sequence,pickup_type,drop_off_type\n"
        + "".join(rows),
    }
    return write_feed(path, files)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        full, lean = railml_ratio(folder, FULL_CALL), railml_ratio(folder, LEAN_CALL)
        small, large = write_gtfs(folder / "small.zip", 200_000), write_gtfs(folder / "large.zip", 2_000_000)
        small_s, large_s = (best_of(3, lambda path=path: import_files([path], "x")) for path in (small, large))
        command = [sys.executable, "-m", "otbridge", "import", large, "-o", folder / "feed.toml", "--json"]
        started = time.perf_counter()
        output, memory_mb = peak_memory_mb(command)
        command_s = time.perf_counter() - started
    figures = {"full": full, "lean": lean, "gtfs_s": large_s, "command_s": command_s, "memory_mb": memory_mb}
    report(
        figures | {"trains": json.loads(output)["courses"]},
        {
            f"railML as FBS writes it: {full:.1f} times lxml's parse (target 10)": full <= 10,
            f"railML as OpenTrack writes it: {lean:.1f} times lxml's parse (target 10)": lean <= 10,
            f"two million stop times: {memory_mb:.0f} MB (target 500)": memory_mb <= 500,
            f"ten times the size: {large_s / small_s:.1f} times the time (target 12)": large_s <= 12 * small_s,
        },
    )


if __name__ == "__main__":
    main()
