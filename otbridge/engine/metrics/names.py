"""What each metric is called, what it means, and which way is better."""

BUILT_IN = {
    "trains": "The trains that ran or should have, without warm-up trains.",
    "finished_trains": "Those that reached their last call.",
    "stuck_trains": "Unfinished trains that had stood for 15 minutes past their time when the run ended.",
    "cancelled_trains": "Trains that were removed or cut short, or that had not started 15 minutes after their time "
    "when the run ended.",
    "missed_stops": "Booked stops that a train ran through.",
    "weighted_delay_increment_min": "Exit delay less entry delay, times the category's weight, summed over the trains. "
    "Early counts below zero.",
    "weighted_lateness_min": "Lateness at every booked stop and at the exit, times the category's weight, summed. "
    "Early counts as nothing.",
    "delay_increment_min": "Exit delay less entry delay, summed over the trains. Early counts below zero.",
    "mean_delay_increment_s": "Exit delay less entry delay, for the average train.",
    "mean_exit_delay_s": "The delay at the last call, for the average train. Early counts below zero.",
    "punctuality_percent": "The share of trains that reach their last call at most five minutes late. "
    "A cancelled or stuck train is not punctual.",
    "energy_kwh": "The work at the wheel, with no losses and no recovery.",
    "net_energy_kwh": "What the supply gives: that work with the rolling stock's losses, less what braking recovers.",
    "overtakings": "Changes in the order of two trains that run the same way, planned by a policy or not.",
    "headway_regularity_percent": "100, less the percentage by which intervals between departures differ from the "
    "planned ones. It counts stops that are served at least every ten minutes.",
    "plan_changes": "Commands that moved a planned time. Without a model's timetable, they move the delays too.",
}
MEANINGS = BUILT_IN | {
    "connections_kept": "Connections in which the passengers had time to change.",
    "connections_broken": "Connections in which they had not.",
    "connections_stranded": "Broken connections with no later service.",
    "wait_for_next_service_min": "How long the passengers of a broken connection wait, on average.",
    "knock_on_delay_min": "The delay gained by trains that never stood on the open line away from a signal.",
    "closure_score": "The closure method's own weighted cost of the trains' delays.",
    "forecast_error_s": "The mean absolute error of the forecast arrival after the closure.",
    "forecast_bias_s": "The mean signed error of that forecast.",
    "conflicts_main": "The conflicts that the look-ahead decided.",
    "conflicts_total": "The conflicts that it met, those within its nested runs included.",
    "nested_runs": "The simulations that the look-ahead ran.",
    "fallbacks": "The conflicts that the look-ahead left to the priority list.",
    "mean_relative_half_width": "How uncertain the look-ahead's scores were, as a share of their size.",
    "plans_changed": "How often reschedule changed its plan.",
    "problems_solved": "The problems that it gave to its solver.",
    "answers_refused": "Answers of a user's solver that came too late, failed or were infeasible.",
    "track_changes": "How often a train was sent to another track than its first choice.",
}
HIGHER_IS_BETTER = {"punctuality_percent", "finished_trains", "connections_kept", "headway_regularity_percent"}
AMOUNTS = {"weighted_lateness_min", "energy_kwh", "overtakings", "closure_score", "connections_broken"}
"""They cannot be negative, and their zero means none; only of these does a percentage make sense."""

_LABELS = {
    "punctuality_percent": "Within 5 min at exit (%)",
    "energy_kwh": "Traction energy (kWh)",
}
_UNITS = {"s": "s", "min": "min", "kwh": "kWh", "percent": "%", "kmh": "km/h"}


def metric_label(name: str) -> str:
    words, _, unit = name.rpartition("_")
    plain = f"{words} ({_UNITS[unit]})" if unit in _UNITS else name
    return _LABELS.get(name, plain[:1].upper() + plain[1:].replace("_", " "))


def metric_meaning(name: str) -> str:
    return MEANINGS.get(name, "A figure of the policy's own.")


def format_metric(value: float | None) -> str:
    return "-" if value is None else str(value) if isinstance(value, int) else f"{value:.1f}"
