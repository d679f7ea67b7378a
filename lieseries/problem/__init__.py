"""What the user asked: the Hamiltonian, the options and problem files."""
