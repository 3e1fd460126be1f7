"""Rescheduling: optimises the precedences and tracks of all trains together.

Theory of operation

A *plan* is the few precedences and choices of track by which a run differs from first come, first served. A solver
proposes plans, but it works on a simplified problem. So only *rollouts* decide: shadow simulations that try a plan.

`Replanner` has one `Planner` for each region of the railway. A planner looks again at intervals, and as soon as a train
is not where the plan has it. One look has these stages:

1. `situation.py` builds a shadow simulation from the traffic picture. `stalled_trains.py` adds the trains that stand
   for no known reason.
2. `rollout.py` tries what is left of the plan in force, and also no plan at all. The better one is kept.
3. If trains will soon wait in a way that the solver has not seen, `displib/` states the problem for the solver.
4. `precedences.py` turns the solution into precedences, and `plan_pruning.py` keeps the part that pays in rollouts.
5. The new plan is adopted if it saves `min_gain_s`, both with no further delays and on average with random ones.
6. `two_way.py` adds the precedences that keep trains out of deadlocks on track that is used both ways.
7. `instructions.py` and `slowing.py` say what the policy is to do next, and `wording.py` says why.

Trains are named by their indices in the shadow simulation, and by their IDs only in what the policy gets.
"""
