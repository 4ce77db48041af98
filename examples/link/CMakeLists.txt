cmake_minimum_required(VERSION 3.16)
project(pme_examples C CXX Fortran)
find_package(pme 0.1 REQUIRED)

add_executable(example_c example.c)
target_link_libraries(example_c PRIVATE pme::pme)

add_executable(example_cpp example.cpp)
target_compile_features(example_cpp PRIVATE cxx_std_17)
target_link_libraries(example_cpp PRIVATE pme::static)

add_executable(example_fortran example.f90 ${pme_FORTRAN_SOURCE})
target_link_libraries(example_fortran PRIVATE pme::pme)
