cmake_minimum_required(VERSION 3.18...3.31)
project(pixmeld LANGUAGES CXX)

option(PIXMELD_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
option(PIXMELD_LOCAL "Compile for this processor's vector width alone, in under half the time" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

file(GLOB families CONFIGURE_DEPENDS native/*.cpp)
nanobind_add_module(_native NOMINSIZE ${families})

# Parse nanobind's headers once, not once per file.
target_precompile_headers(_native PRIVATE native/kernel.hpp)
if(TARGET nanobind-static AND NOT MSVC)
  set_target_properties(nanobind-static PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  target_compile_options(nanobind-static PRIVATE -O2)
endif()

if(NOT MSVC)
  # Without contraction a pixel does not depend on the vector width or on its place in a row,
  # so tiles, threads and machines agree.
  target_compile_options(_native PRIVATE
    -O3 -Wall -Wextra -ffp-contract=off -fno-math-errno -fno-trapping-math -fopenmp-simd)
endif()

if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # A quarter of the compile time would go on the few values that are left at a row's end. With
  # a limit of 6 in place of 8, the filter banks take twice as long to run.
  target_compile_options(_native PRIVATE
    --param=vect-epilogues-nomask=0 --param=max-completely-peel-times=8)
endif()

if(PIXMELD_LOCAL)
  include(CheckCXXSourceRuns)
  foreach(level x86-64-v4 x86-64-v3)
    string(MAKE_C_IDENTIFIER "runs_${level}" runs)
    check_cxx_source_runs("int main() { return !__builtin_cpu_supports(\"${level}\"); }" ${runs})
    if(${runs})
      target_compile_definitions(_native PRIVATE PIXMELD_LEVEL="${level}")
      break()
    endif()
  endforeach()
endif()

if(PIXMELD_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  target_compile_options(_native PRIVATE -O1 -g ${sanitizers})
  target_compile_definitions(_native PRIVATE PIXMELD_PLAIN)
  target_link_options(_native PRIVATE ${sanitizers})
endif()

install(TARGETS _native LIBRARY DESTINATION pixmeld)
