"""A small case of each kind of work that takes a checkpoint or a cluster."""

from support import example_form, quietly

import lieseries as ls

SMALL = {"steps": 4, "order": 7}


def small_sweep(**keywords):
    problem = ls.example("arnold_simple", order=8, steps="optimal")
    result = ls.sweep(problem.hamiltonian, {"eps": [0.02, 0.015, 0.01, 0.007, 0.005]}, **problem.options, **keywords)
    return [{key: value for key, value in run.items() if key != "seconds"} for run in result.runs]


def small_normal_form(**keywords):
    problem = ls.example("arnold_simple", order=10, steps="optimal")
    nf = ls.normalize(problem.hamiltonian, **problem.options, **keywords)
    return nf.remainder_norms, nf.terms()


WORK = {
    "normalize": small_normal_form,
    "exact": lambda **keywords: ls.normalize(ls.example("mathieu").hamiltonian, steps=6, **keywords).terms(),
    "sweep": small_sweep,
    "fli": lambda **keywords: ls.fli_map(
        example_form("arnold_double", **SMALL), grid=120, time=300, **keywords
    ).fli.tolist(),
    "diffusion": lambda **keywords: quietly(
        ls.diffusion, example_form("arnold_double", **SMALL), orbits=40, time=2e5, samples=12, **keywords
    ).values.tolist(),
}
