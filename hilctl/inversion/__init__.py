"""Relative degree, exact inverses and stable inversion.

The exact inverse G⁻¹ e runs forwards. The stable inverse g⁻¹(y) runs its stable modes forwards and
its unstable modes backwards. Its derivative is the same two sweeps, with the locations held and the
offsets dropped, and a Picard iteration is those sweeps with the tangent carried along.

A piecewise affine model's μ is its global dynamical relative degree: the least for which u(k) shows
in y(k+μ) under every sequence of locations. docs/laws.md has the conditions for its inverse.
"""
