"""Mutation testing: the share of small, deliberate faults in the engine, the bridge and the transport that tests find.

Usage: python benchmarks/mutants.py RESULTS.json [--sample 200] [--seed 0] [--budget 4] [PYTEST ARGUMENTS]

It needs POSIX, and changes no source file. Without arguments for pytest, it uses the quick folders of tests/.
1. It lists every mutant of the function bodies, and draws a uniform sample.
2. It runs each test once, with a probe at each sampled place, to learn which tests reach which mutant. A test is left
   out if it fails, takes over two seconds of CPU, or starts a process, which would not have the mutant.
3. For each mutant it forks, swaps the code of the one function, and runs the tests that reach it, quickest first. It
   stops at the first failure, or when the budget of CPU seconds is spent. So the share killed is a lower bound.
   A mutant that has "hung" counts as killed. Look at each, since a mutant that is only slow gets that verdict too.

Mutants that RESULTS.json lists as killed are not tried again. So after adding tests, name only those in a second call.
Statements about addresses are not mutated, and a test can connect only to loopback ports that it has bound itself.
"""

import argparse
import ast
import builtins
import contextlib
import copy
import gc
import importlib
import json
import multiprocessing
import os
import random
import re
import signal
import socket
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

import pytest
from _pytest.runner import runtestprotocol

import otbridge

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("otbridge/engine", "otbridge/bridge", "otbridge/transport")
QUICK_TESTS = ("engine", "bridge", "model_fit", "quirks", "policies", "simulator/test_mock.py")
SLOWEST_TEST_S = 2.0
ABOUT_ADDRESSES = re.compile(r"addr|host|(?<![a-z])port(?![a-z])|target|loopback|\.bind\(", re.IGNORECASE)

OPPOSITES = {ast.Eq: ast.NotEq, ast.Is: ast.IsNot, ast.In: ast.NotIn, ast.Lt: ast.GtE, ast.Gt: ast.LtE}
OPPOSITES |= {ast.And: ast.Or, ast.Add: ast.Sub, ast.Mult: ast.Div, "min": "max", "any": "all"}
OPPOSITES |= {second: first for first, second in OPPOSITES.items()}
OTHER_BOUNDARY = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}


class Mutant(NamedTuple):
    path: Path
    original: ast.AST
    changed: ast.AST

    def __str__(self):
        node = self.original
        after = "dropped" if isinstance(self.changed, ast.If) else ast.unparse(self.changed)
        return f"{self.path.relative_to(ROOT)}:{node.lineno}:{node.col_offset}: {ast.unparse(node)}  ->  {after}"


# Making mutants


def with_fields(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def sets_only_names(target):
    return not any(isinstance(node, ast.Attribute | ast.Subscript) for node in ast.walk(target))


def variants(node, function):
    """The faulty forms of one node."""
    match node:
        case ast.Compare(ops=[first, *others]):
            for table in (OPPOSITES, OTHER_BOUNDARY):
                if type(first) in table:
                    yield with_fields(node, ops=[table[type(first)](), *others])
        case ast.BoolOp(op=op) | ast.BinOp(op=op) if type(op) in OPPOSITES:
            yield with_fields(node, op=OPPOSITES[type(op)]())
        case ast.UnaryOp(op=ast.Not()):
            yield node.operand
        case ast.Call(func=ast.Name(id=name)) if name in OPPOSITES:
            yield with_fields(node, func=ast.Name(OPPOSITES[name], ast.Load()))
        case ast.Constant(value=bool(value)):
            yield ast.Constant(not value)
        case ast.Expr(value=ast.Constant()):
            return  # a docstring
        case ast.Assign() if function.name == "__init__" or sets_only_names(node.targets[0]):
            return  # without it a name is undefined, which any test would find
        case ast.Expr() | ast.Assign() | ast.AugAssign() | ast.Delete() | ast.Raise() | ast.Break() | ast.Continue():
            yield ast.If(ast.Constant(False), [node], [])  # a generator stays a generator


def mutable_nodes(node):
    """The node and all below it, except texts, annotations, and whatever is about addresses."""
    is_compound = isinstance(node, ast.Match) or isinstance(getattr(node, "body", None), list)
    if isinstance(node, ast.JoinedStr | ast.arguments | ast.Assert):
        return
    if not is_compound and ABOUT_ADDRESSES.search(ast.unparse(node)):
        return
    yield node
    for child in ast.iter_child_nodes(node):
        yield from mutable_nodes(child)


def functions_in(node):
    for child in node.body:
        if isinstance(child, ast.ClassDef):
            yield from functions_in(child)
        elif isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef):
            yield child


def mutants_of(path, tree):
    for function in functions_in(tree):
        for statement in function.body:
            for node in mutable_nodes(statement):
                for changed in variants(node, function):
                    yield Mutant(path, node, changed)


# Putting changed code in place


def replaced(node, change):
    """A copy of the tree in which `change(original, copy)` has had its say on each node."""
    if isinstance(node, list):
        return [replaced(child, change) for child in node]
    if not isinstance(node, ast.AST):
        return node
    return change(node, with_fields(node, **{name: replaced(value, change) for name, value in ast.iter_fields(node)}))


def code_objects(code):
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from code_objects(constant)


class Source:
    """The modules under test, and their functions as they are loaded in this process."""

    def __init__(self):
        paths = sorted(path for package in PACKAGES for path in (ROOT / package).rglob("*.py"))
        self.trees = {path: ast.parse(path.read_text("utf-8")) for path in paths if path.name != "address.py"}
        for path in self.trees:
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            assert Path(importlib.import_module(name).__file__).resolve() == path, "another otbridge is installed"
        functions = [each for each in gc.get_objects() if type(each) is FunctionType]
        self._functions = {self._key(each.__code__): each for each in functions if "<" not in each.__qualname__}

    @staticmethod
    def _key(code):
        return code.co_filename, code.co_qualname, code.co_firstlineno

    def install(self, path, change):
        tree = ast.fix_missing_locations(replaced(self.trees[path], change))
        for code in code_objects(compile(tree, str(path), "exec")):
            if function := self._functions.get(self._key(code)):
                function.__code__ = code

    def install_mutant(self, mutant):
        self.install(mutant.path, lambda node, same: mutant.changed if node is mutant.original else same)

    def install_probes(self, mutants):
        """Each place of a mutant calls `reach(number)`, which returns None, and then does what it did before."""

        def with_probe(node, same):
            for number in numbers.get(node, ()):
                probe = ast.Call(ast.Name("reach", ast.Load()), [ast.Constant(number)], [])
                if isinstance(node, ast.stmt):
                    same = ast.If(probe, [ast.Pass()], [same])
                else:
                    same = ast.BoolOp(ast.Or(), [probe, same])
            return same

        numbers = {}
        for number, mutant in enumerate(mutants):
            numbers.setdefault(mutant.original, []).append(number)
        for path in {mutant.path for mutant in mutants}:
            self.install(path, with_probe)

    def restore(self):
        for path in self.trees:
            self.install(path, lambda node, same: same)


# Running tests in a child process


def confine():
    """Let this process start no other, and connect only to loopback ports that it has bound."""
    own_addresses, plain_bind = set(), socket.socket.bind

    def bind(self, address):
        if address[0] != "127.0.0.1" or (address[1] and address not in own_addresses):
            raise PermissionError(f"a mutant may not bind {address}")
        plain_bind(self, address)
        own_addresses.add(self.getsockname())

    def audit(event, arguments):
        if event == "socket.connect" and arguments[1] not in own_addresses:
            raise PermissionError(f"a mutant may not connect to {arguments[1]}")
        if event == "socket.getaddrinfo" and arguments[0] != "127.0.0.1":
            raise PermissionError(f"a mutant may not look up {arguments[0]}")
        if event in ("subprocess.Popen", "os.fork", "os.posix_spawn"):
            os._exit(1)

    socket.socket.bind = bind
    multiprocessing.process.BaseProcess.start = lambda self: os._exit(1)
    sys.addaudithook(audit)


def in_child(work):
    """Returns the values that the generator `work` has yielded in a fork, until it ended or a timer killed it."""
    reading, writing = os.pipe()
    if (pid := os.fork()) == 0:
        try:
            confine()
            for value in work:
                os.write(writing, json.dumps(value).encode() + b"\n")
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading) as lines:
        values = [json.loads(line) for line in lines]
    os.waitpid(pid, 0)
    return values


def passes(test, *, cpu_s, wall_s):
    """The process is killed if the test goes over either limit."""
    signal.setitimer(signal.ITIMER_PROF, cpu_s)
    signal.setitimer(signal.ITIMER_REAL, wall_s)
    return all(report.passed for report in runtestprotocol(test, log=False))


class ProbedTest(NamedTuple):
    cpu_s: float
    wall_s: float
    reaches: list[int]
    item: pytest.Item


def probe(item):
    reached = set()
    builtins.reach = reached.add
    cpu_start, wall_start = time.process_time(), time.perf_counter()
    if passes(item, cpu_s=SLOWEST_TEST_S, wall_s=20):
        yield time.process_time() - cpu_start, time.perf_counter() - wall_start, sorted(reached)


def try_mutant(source, mutant, tests, budget_s):
    """Yields the verdict so far, so that the last one counts. "hung" means many times the test's usual time."""
    source.install_mutant(mutant)
    for count, test in enumerate(tests):
        if time.process_time() > budget_s:
            yield "survived", f"the quickest {count} of {len(tests)} tests"
            return
        yield "hung", test.item.nodeid
        if not passes(test.item, cpu_s=5 * test.cpu_s + 3, wall_s=5 * test.wall_s + 15):
            yield "killed", test.item.nodeid
            return
    yield "survived" if tests else "not reached", f"all {len(tests)} tests"


class MutationRun:
    """A plugin that takes the place of pytest's loop over the tests."""

    def __init__(self, options):
        self._options = options
        self.verdicts = json.loads(options.results.read_text("utf-8")) if options.results.exists() else {}

    def pytest_runtestloop(self, session):
        options, source = self._options, Source()
        population = [mutant for path, tree in source.trees.items() for mutant in mutants_of(path, tree)]
        sample = random.Random(options.seed).sample(population, min(options.sample, len(population)))
        mutants = [each for each in sample if self.verdicts.get(str(each), [""])[0] not in ("killed", "hung")]
        print(f"{len(sample)} of {len(population)} mutants, of which {len(mutants)} are to be tried.", flush=True)
        otbridge.simulate(otbridge.load_model("pardubice"))  # loads the kernel once, for all the forks
        session.config._tmp_path_factory.getbasetemp()
        gc.freeze()
        source.install_probes(mutants)
        tests = [ProbedTest(*values, item) for item in session.items for values in in_child(probe(item))]
        source.restore()
        tests.sort(key=lambda test: test.cpu_s)
        print(f"{len(tests)} of {len(session.items)} tests are used.", flush=True)
        for number, mutant in enumerate(mutants):
            reaching = [test for test in tests if number in test.reaches]
            self.verdicts[str(mutant)] = in_child(try_mutant(source, mutant, reaching, options.budget))[-1]
            options.results.write_text(json.dumps(self.verdicts, indent=1), "utf-8")
        return True


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=lambda text: Path(text).resolve())
    parser.add_argument("--sample", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--budget", type=float, default=4.0, help="CPU seconds for each mutant")
    options, pytest_arguments = parser.parse_known_args()
    tests = pytest_arguments or [str(ROOT / "tests" / folder) for folder in QUICK_TESTS]
    run = MutationRun(options)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(ROOT):
        os.environ["XDG_STATE_HOME"] = folder  # for a mutant that ignores OTBRIDGE_STATE_DIR
        quiet = ["-q", "-n0", "--timeout=0", "--tb=no", "--capture=sys", "-p", "no:cacheprovider", "--disable-warnings"]
        pytest.main([*quiet, f"--basetemp={folder}/tests", *tests], plugins=[run])
    counts = Counter(verdict for verdict, _ in run.verdicts.values())
    for mutant, (verdict, by) in sorted(run.verdicts.items()):
        if verdict not in ("killed", "hung"):
            print(f"{mutant}  ({verdict}: {by})")
    print(json.dumps({"killed_percent": 100 * (counts["killed"] + counts["hung"]) / counts.total(), **counts}))


if __name__ == "__main__":
    main()
