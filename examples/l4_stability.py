"""A proved time of stability at the Sun-Jupiter point L4."""

import math

import lieseries as ls

problem = ls.example("sun_jupiter_l4", radius=0.0002, order=16)
proof = ls.verify(problem.hamiltonian, **problem.options, initial_radius=0.00015, proof_order=22)
print(proof)

years = float(proof.stability.time) * 11.86 / (2 * math.pi)  # Jupiter's period is the unit 2 pi.
print(f"\nThat is about {years:.1e} years.")
