"""The rules of `sync/lockstep.py`, and each transition of `sync/states.py`, by the commands that lockstep answers."""

import pytest
from scenes import LockstepScene, text_of, usual_railway

from otbridge.otd.events import Ping, SimContinued, SimPaused, SimStarted, SimStopped, TrainCreated

PAUSE_AT, RESUME, STEP, PAUSE = "setSimulationPauseTime", "startSimulation", "stepSimulation", "pauseSimulation"
NO_PAUSE_TIME = f"{PAUSE_AT} {30 * 86400}"


def texts(commands):
    return [text_of(command) for command in commands]


def in_step():
    """The run is under way, and its next pause is due at 115."""
    return LockstepScene().run_in_step(100, 105, 110)


def moves(scene, time):
    return scene.after(TrainCreated, time, train_id=f"T{time}")


def stepping():
    """OpenTrack has run past the first pause time that was set in a pause, and has been told to make one step."""
    scene = LockstepScene().run_in_step(100)
    assert moves(scene, 116) == [PAUSE]
    assert scene.after(SimPaused, 117) == [STEP]
    return scene


def state_of(lockstep):
    return {name for name in ("is_paused", "user_paused", "awaits_continuation") if getattr(lockstep, name)}


# Whether the run is paused, and by whom


def test_at_our_pause_the_next_pause_time_is_set_and_the_run_is_resumed():
    scene = in_step()
    assert state_of(scene.lockstep) == set()
    assert scene.after(SimPaused, 115) == [f"{PAUSE_AT} 120", RESUME]
    assert state_of(scene.lockstep) == {"awaits_continuation"}
    assert scene.outcomes() == dict.fromkeys(["pause-at-start", "pause-times", "pause-on-time"], "confirmed")


@pytest.mark.parametrize("sign", [lambda scene: scene.after(SimContinued, 115), lambda scene: moves(scene, 116)])
def test_any_event_shows_that_our_resume_has_arrived(sign):
    scene = in_step()
    scene.after(SimPaused, 115)
    assert (sign(scene), state_of(scene.lockstep)) == ([], set())


def test_a_pause_of_the_user_s_is_left_alone_until_the_user_resumes():
    scene = in_step()
    assert scene.after(SimPaused, 112) == scene.after(Ping, 112) == []
    assert state_of(scene.lockstep) == {"is_paused", "user_paused"}
    assert RESUME not in texts(scene.lockstep.nudge())
    assert (scene.after(SimContinued, 112), state_of(scene.lockstep)) == ([], set())
    assert scene.after(SimPaused, 115) == [f"{PAUSE_AT} 120", RESUME]


def test_a_held_run_stays_at_our_next_pause_until_the_user_moves_it_on():
    scene = in_step()
    scene.lockstep.hold(True)
    assert (scene.after(SimPaused, 115), state_of(scene.lockstep)) == ([f"{PAUSE_AT} 120"], {"is_paused"})
    scene.after(SimContinued, 115)
    assert scene.after(SimPaused, 120) == [f"{PAUSE_AT} 125", RESUME]


def test_a_pause_of_the_user_s_that_our_resume_undoes_is_made_again_at_the_next_tick():
    scene = in_step()
    scene.after(SimPaused, 115)
    assert scene.after(SimPaused, 115) == scene.after(SimPaused, 115) == []
    assert state_of(scene.lockstep) == {"is_paused", "user_paused", "awaits_continuation"}
    scene.after(SimContinued, 115)
    assert scene.after(SimPaused, 120) == [f"{PAUSE_AT} 125"]


@pytest.mark.parametrize(("pauses", "state"), [(1, set()), (2, {"is_paused", "user_paused"})])
def test_once_disarmed_lockstep_awaits_no_continuation_but_remembers_the_user_s_pause(pauses, state):
    scene = in_step()
    for _ in range(pauses):
        scene.after(SimPaused, 115)
    scene.lockstep.disarm()
    assert (state_of(scene.lockstep), scene.lockstep.is_armed) == (state, False)


def test_the_end_of_the_run_ends_a_pause_and_disarms():
    scene = in_step()
    scene.after(SimPaused, 112)
    assert scene.after(SimStopped, 112) == scene.lockstep.leave(run_is_on=False) == scene.lockstep.nudge() == []
    assert state_of(scene.lockstep) == set()


@pytest.mark.parametrize(
    ("user_pauses", "run_is_on", "sent"),
    [(False, True, [NO_PAUSE_TIME, RESUME]), (True, True, [NO_PAUSE_TIME]), (False, False, [NO_PAUSE_TIME])],
)
def test_leaving_takes_back_the_pause_time_and_resumes_a_run_unless_the_user_has_paused(user_pauses, run_is_on, sent):
    scene = in_step()
    if user_pauses:
        scene.after(SimPaused, 112)
    assert texts(scene.lockstep.leave(run_is_on=run_is_on)) == sent
    assert not scene.lockstep.is_armed


def test_a_pause_so_close_before_the_tick_that_no_step_lies_between_is_ours():
    scene = LockstepScene()
    scene.after(SimStarted, 100)
    for time in (100, 106, 110, 116, 120):  # steps of two seconds
        scene.after(SimPaused, time)
        scene.after(SimContinued, time)
    assert scene.after(SimPaused, 124)[-1] == RESUME


def test_a_pause_time_that_is_repeated_keeps_the_margin_for_an_opentrack_that_pauses_early():
    scene = LockstepScene().run_in_step(100)
    assert scene.after(SimPaused, 104)[0] == texts(scene.lockstep.nudge())[0] == f"{PAUSE_AT} 106"
    assert "pause-times" not in scene.outcomes()


def test_a_run_that_starts_before_the_pause_time_that_was_set_for_it_gets_one_for_its_first_tick():
    scene = LockstepScene()
    scene.lockstep.take_over(500)
    assert scene.after(SimStarted, 100) == [f"{PAUSE_AT} 105"]


def test_a_run_that_starts_at_the_very_pause_time_is_expected_to_pause_there():
    scene = LockstepScene()
    assert (scene.after(SimStarted, 0), scene.after(SimPaused, 0)) == ([], [f"{PAUSE_AT} 5", RESUME])


# Asking for a pause


def test_a_run_that_is_past_its_pause_time_by_more_than_a_step_is_asked_to_pause_once():
    scene = in_step()
    assert [moves(scene, time) for time in (125, 126, 127)] == [[], [PAUSE], []]
    assert scene.lockstep.awaits_asked_pause
    assert scene.after(SimPaused, 128) == [f"{PAUSE_AT} 130", RESUME]
    assert not scene.lockstep.awaits_asked_pause


def test_a_request_for_a_pause_is_forgotten_when_the_user_moves_the_run_on():
    scene = in_step()
    for _ in range(3):
        scene.lockstep.nudge()
    assert scene.lockstep.awaits_asked_pause
    scene.after(SimContinued, 111)
    assert not scene.lockstep.awaits_asked_pause


def test_the_user_s_wish_for_a_pause_is_passed_on_only_if_our_next_pause_is_far():
    assert in_step().lockstep.hurry_the_next_pause() == []
    scene = LockstepScene(every_tick=False).run_in_step(100)
    assert [texts(scene.lockstep.hurry_the_next_pause()) for _ in range(2)] == [[PAUSE], []]


def test_in_a_silence_the_last_commands_are_repeated_then_a_pause_is_asked_for_then_the_run_is_resumed():
    scene = in_step()
    scene.after(SimPaused, 115)
    again = [f"{PAUSE_AT} 120", RESUME]
    sent = [texts(scene.lockstep.nudge()) for _ in range(5)]
    assert sent == [again, again, [PAUSE], [NO_PAUSE_TIME, RESUME], [NO_PAUSE_TIME]]


def test_an_event_ends_a_silence():
    scene = in_step()
    for time in range(111, 115):
        assert texts(scene.lockstep.nudge()) == [f"{PAUSE_AT} 115"]
        moves(scene, time)


def test_if_trains_move_after_an_unreported_pause_the_run_goes_on_without_pauses():
    scene = in_step()
    for _ in range(4):
        scene.lockstep.nudge()
    assert moves(scene, 116) == moves(scene, 200) == []
    assert scene.lockstep.runs_free and not scene.lockstep.is_armed and scene.outcomes()["pause-times"] == "refuted"


def test_if_the_pause_is_reported_after_all_lockstep_goes_on():
    scene = in_step()
    for _ in range(4):
        scene.lockstep.nudge()
    assert scene.after(SimPaused, 115) == [f"{PAUSE_AT} 120", RESUME]


def test_a_run_that_ignores_the_request_to_pause_goes_on_without_pauses():
    scene = in_step()
    moves(scene, 126)
    assert texts(scene.lockstep.give_up_asking()) == [NO_PAUSE_TIME]
    assert scene.lockstep.runs_free and not scene.lockstep.awaits_asked_pause and scene.lockstep.arm() == []


@pytest.mark.parametrize(("mode", "sent"), [("automatic", []), ("allowed", [PAUSE])])
def test_a_ping_leads_to_a_search_for_a_run_only_where_trains_may_wait_for_our_routes(mode, sent):
    assert LockstepScene(usual_railway(mode)).after(Ping, 0) == sent


# The pace


def test_a_run_that_passes_a_pause_time_which_never_worked_is_moved_on_step_by_step():
    scene = stepping()
    assert scene.after(SimPaused, 118) == [STEP]
    assert (scene.outcomes()["pause-times"], scene.outcomes()["steps"]) == ("refuted", "confirmed")


def test_where_pause_times_have_worked_only_two_misses_in_a_row_lead_to_steps():
    scene, resumes = in_step(), []
    for moved, paused in ((126, 126), (None, 130), (146, 146), (161, 161)):
        if moved:
            moves(scene, moved)
        resumes.append(scene.after(SimPaused, paused)[-1])
        scene.after(SimContinued, paused)
    assert resumes == [RESUME, RESUME, RESUME, STEP]


def test_a_pause_time_that_was_set_while_the_run_moved_refutes_nothing():
    scene = LockstepScene()
    scene.lockstep.disarm()
    assert (moves(scene, 101), moves(scene, 116)) == ([f"{PAUSE_AT} 105"], [PAUSE])
    assert scene.after(SimPaused, 117) == [f"{PAUSE_AT} 120", RESUME] and scene.outcomes() == {}


def test_a_run_that_does_not_pause_after_a_step_goes_on_without_pauses():
    scene = stepping()
    assert moves(scene, 131) == []
    assert scene.lockstep.runs_free and not scene.lockstep.is_armed and scene.outcomes()["steps"] == "refuted"


def test_a_new_opentrack_gets_pause_times_again():
    scene = stepping()
    moves(scene, 131)
    scene.lockstep.forget_opentrack()
    assert texts(scene.lockstep.arm()) == [f"{PAUSE_AT} 0"] and not scene.engine.options.runs_free


def test_the_first_simulation_message_brings_pause_times_back():
    scene = LockstepScene()
    moves(scene, 100)
    for _ in range(2):
        scene.lockstep.nudge()
    moves(scene, 101)
    assert scene.lockstep.runs_free and scene.outcomes() == {"message-groups": "refuted"}
    assert scene.after(SimContinued, 102) == [f"{PAUSE_AT} 105"]


def test_after_a_run_that_did_not_pause_at_its_start_the_next_is_to_pause_at_that_start_time():
    scene = LockstepScene()
    scene.after(SimStarted, 100)
    assert moves(scene, 111) == [PAUSE] and scene.outcomes() == {"pause-at-start": "refuted"}
    scene.after(SimStopped, 200)
    assert texts(scene.lockstep.arm()) == [f"{PAUSE_AT} 100"]


def test_a_run_is_taken_over_one_tick_after_the_pause_time_of_the_bridge_that_died():
    scene = LockstepScene()
    assert texts(scene.lockstep.take_over(500)) == [f"{PAUSE_AT} 505"]
    assert scene.after(SimPaused, 505) == [f"{PAUSE_AT} 510", RESUME]
