"""Pure calculations that policies and commands share: waiting rules, closure order, closure cycle."""
