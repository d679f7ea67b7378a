"""From text to a graded series: parsing, equilibria, Taylor and Fourier expansion, resonances."""
