# What Firedrake needs from conda-forge. scripts/install creates this environment and then builds
# Firedrake in it with pip, because conda-forge does not package Firedrake itself.
name: fdinverse
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python =3.11
  - petsc =3.26.0=*real*
  - petsc4py =3.26.0
  - openmpi
  - mpi4py
  - hdf5 =*=mpi_openmpi*
  - c-compiler
  - cxx-compiler
  - fortran-compiler
  - pkg-config
  - pip
