cmake_minimum_required(VERSION 3.18)
project(kjuicer LANGUAGES CXX)

option(KJUICER_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir
  OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE nanobind_ROOT)
find_package(nanobind CONFIG REQUIRED)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS kjuicer/csrc/*.cc)
nanobind_add_module(_core NOMINSIZE NOSTRIP ${sources})
target_include_directories(_core PRIVATE kjuicer/csrc)
# No fused multiply-add: the search gives the same lattice on every processor.
target_compile_options(_core PRIVATE -Wall -Wextra -ffp-contract=off)
set_source_files_properties(kjuicer/csrc/acoustic/affine.cc kjuicer/csrc/acoustic/gmm.cc
  PROPERTIES COMPILE_OPTIONS -ffp-contract=fast)
if(KJUICER_SANITIZE)
  target_compile_options(_core PRIVATE -g1 -O1 -fsanitize=address,undefined -fno-sanitize-recover=all)
  # Checking each of its unrolled loops would take a minute or more to compile.
  set_property(SOURCE kjuicer/csrc/acoustic/affine.cc APPEND PROPERTY COMPILE_OPTIONS -O0)
  target_link_options(_core PRIVATE -fsanitize=address,undefined)
endif()
install(TARGETS _core LIBRARY DESTINATION kjuicer)
