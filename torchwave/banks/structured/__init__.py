"""Orthogonal banks with a structure, from angles to stages and back.

Equation and theorem numbers are those of Burrus, Gopinath and Guo (1998), chapter 8.
"""
