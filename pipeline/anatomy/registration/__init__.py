"""Affine and nonlinear registration of a skull-stripped T1 to the template, by the methods of ANTs."""
