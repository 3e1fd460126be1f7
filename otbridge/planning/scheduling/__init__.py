"""Train dispatching problems in the form of DISPLIB (SINTEF, 2025): their files, a checker and a solver."""
