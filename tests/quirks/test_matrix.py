"""Each quirk and each wrong setting against each bundled policy: the usual result, or the cause by name."""

from itertools import permutations

import pytest
from policy_cases import AIM_AT_DELAY, CASES, MODES, applies, model_of, run_case, times, with_outcome
from wire import over_tcp

from otbridge import Group
from otbridge.engine.policy.loading import installed_policies
from otbridge.simulator.events import DEFAULT_GROUPS
from otbridge.simulator.quirks import OF_PAUSES, OF_THE_WIRE, REQUEST_SHIFTS_S, Quirk

DELAY = "weighted_delay_increment_min"
EVERY_CASE = [(case, mode) for case in CASES for mode in MODES if applies(case, mode)]
DWELL = {"dwell-keeps-exit-free", "dwell-can-be-undone"}
MAY_BE_BLAMED = {
    Quirk.NO_ROUTE_RESERVED: {"reservations-announced"},
    Quirk.DWELL_KEEPS_NO_EXIT: {"dwell-keeps-exit-free"},
    Quirk.EXIT_RESERVED_ON_ARRIVAL: {"dwell-keeps-exit-free"},
    Quirk.DWELL_FIXED_ON_ARRIVAL: DWELL,
    Quirk.DWELL_AS_TIME_OF_DAY: DWELL,
    Quirk.BARS_IGNORED: {"barred-routes-stay-free"},
    Quirk.WAITS_IGNORED: {"trains-wait"},
    Quirk.FIRST_DEPARTURE_COMMAND_STANDS: {"newer-departure-command"},
    Quirk.SPEEDS_IGNORED: {"speeds-kept"},
    Quirk.COASTING_IGNORED: {"coasting"},
    Quirk.COASTING_WITHOUT_FLOOR: {"coasting-floor"},
    Quirk.ONE_REPORT_ONLY: {"reports-repeat"},
    Quirk.ROUTES_ASKED_EARLIER: {"request-time"},
    Quirk.ROUTES_ASKED_LATER: {"request-time"},
    Quirk.EARLY_PAUSE: {"pause-on-time"},
    Quirk.NO_PAUSE_AT_START: {"pause-at-start"},
    Quirk.PAUSE_TIME_LOST_IN_PAUSE: {"pause-times"},
    Quirk.PAUSE_TIMES_IGNORED: {"pause-at-start", "pause-times"},
}


def test_every_bundled_policy_has_a_case_in_which_it_acts():
    assert {spec.partition(":")[0] for _, spec in CASES.values()} == set(installed_policies())
    for case in CASES.keys() - {"priority-list", "always-wait"}:
        assert run_case(case, "allowed").visits != run_case(case, "allowed", with_policy=False).visits, case


@pytest.mark.parametrize("besides", ["", Quirk.NO_ROUTE_RESERVED])
@pytest.mark.parametrize(("case", "mode"), EVERY_CASE)
def test_a_quirk_leaves_the_result_as_usual_or_is_named(case, mode, besides):
    usual, expected = run_case(case, mode, besides), MAY_BE_BLAMED.get(besides, set())
    assert (len(usual.warnings), with_outcome(usual, "refuted")) == (len(expected), expected)
    for quirk in sorted(set(Quirk) - OF_THE_WIRE - {besides}):
        run = run_case(case, mode, f"{quirk},{besides}")
        refuted = with_outcome(run, "refuted") - expected
        assert (run.metrics["stuck_trains"], run.failed_policies) == (0, {}), quirk
        assert refuted <= MAY_BE_BLAMED.get(quirk, set()), (quirk, run.warnings)
        assert len(run.warnings) == len(with_outcome(run, "refuted")), (quirk, run.warnings)
        if times(run) != times(usual):
            plain = run_case(case, mode, f"{quirk},{besides}", with_policy=False)
            is_unseen = besides and quirk in REQUEST_SHIFTS_S  # only routeReserved shows when a route is asked for
            assert refuted or is_unseen or times(plain) != times(run_case(case, mode, besides, with_policy=False)), (
                quirk
            )
            if case in AIM_AT_DELAY and not plain.metrics["stuck_trains"]:
                assert run.metrics[DELAY] <= plain.metrics[DELAY] + 10, quirk


@pytest.mark.parametrize("quirk", sorted(OF_THE_WIRE | OF_PAUSES))
@pytest.mark.parametrize("mode", MODES)
async def test_over_tcp_the_train_is_overtaken_whatever_the_wire_or_the_pauses_do(quirk, mode):
    model = model_of("depart", mode)
    rate = 1000 if quirk in OF_PAUSES else float("inf")  # until the bridge has caught the run, the two race
    (run,) = (await over_tcp(model, "overtake", quirks=quirk, rate=rate)).runs
    assert [(each.overtaker, each.overtaken) for each in run.overtakings] == [("Ex 2", "Os 1")]
    assert with_outcome(run, "refuted") == MAY_BE_BLAMED.get(quirk, set())


@pytest.mark.parametrize("quirks", ["", "no-route-reserved"])
@pytest.mark.parametrize(("ours", "theirs"), list(permutations(MODES, 2)))
def test_a_wrong_route_mode_is_found_named_and_followed(ours, theirs, quirks):
    for case in [each for each in CASES if applies(each, ours)]:
        run = run_case(case, ours, quirks, opentrack_mode=theirs)
        assert run.metrics["finished_trains"] == len(model_of(case, ours).courses), case
        assert sum(f"route mode is {theirs}, not {ours}" in text for text in run.warnings) == 1, (case, run.warnings)
        assert with_outcome(run, "refuted") <= {"route-mode", "reservations-announced"}, (case, run.warnings)
    assert run_case("overtake", ours, quirks, opentrack_mode=theirs).overtakings[-1].overtaken == "Os 3"


@pytest.mark.parametrize(("case", "mode"), EVERY_CASE)
def test_a_group_that_is_off_leaves_the_result_as_usual_or_is_named(case, mode):
    usual = run_case(case, mode)
    for group in sorted(DEFAULT_GROUPS):
        run = run_case(case, mode, groups=DEFAULT_GROUPS - {group})
        blamed = {each for each in Group if any(f"Tick '{each} Messages'" in text for text in run.warnings)}
        assert blamed <= {group} and not run.failed_policies, (group, run.warnings)
        assert with_outcome(run, "refuted") <= {"message-groups"}, (group, run.warnings)
        assert blamed or times(run) == times(usual), group
        if mode == "automatic":
            assert run.simulator["deadlock"] == [], group
