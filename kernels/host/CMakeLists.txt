# Everything but the Python module, so that the fuzzers and the cross-build can link it too.
cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec_host LANGUAGES CXX)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/python/[^/]*$")
add_library(gpucodec_host STATIC ${sources})
set_target_properties(gpucodec_host PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
target_compile_features(gpucodec_host PUBLIC cxx_std_20)
target_include_directories(gpucodec_host PUBLIC .)

# The context model is stored once, in the package, and becomes an array initialiser here.
set(model ${CMAKE_CURRENT_SOURCE_DIR}/../../gpucodec/_coders/context_model.bin)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${model})
file(READ ${model} model_bytes HEX)
string(REGEX REPLACE "(..)" "0x\\1,\n" model_bytes "${model_bytes}")
file(CONFIGURE OUTPUT context_model.inc CONTENT "${model_bytes}")

# So are the transforms.
if(NOT Python_EXECUTABLE)
  find_program(Python_EXECUTABLE NAMES python3 python REQUIRED)
endif()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS write_transforms.py
             ${CMAKE_CURRENT_SOURCE_DIR}/../../gpucodec/_format/transforms.py)
execute_process(COMMAND ${Python_EXECUTABLE} write_transforms.py ${CMAKE_CURRENT_BINARY_DIR}/transforms.inc
                WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR} RESULT_VARIABLE failed)
if(failed)
  message(FATAL_ERROR "write_transforms.py failed: ${failed}")
endif()
target_include_directories(gpucodec_host PUBLIC ${CMAKE_CURRENT_BINARY_DIR})

find_package(Threads REQUIRED)
target_link_libraries(gpucodec_host PUBLIC Threads::Threads)

if(MSVC)
  target_compile_options(gpucodec_host PRIVATE /fp:precise)
else()
  # No fused multiply-add, so that every machine computes the same floats. Integers wrap, since a hostile
  # file can hold any coefficients.
  target_compile_options(gpucodec_host PRIVATE -ffp-contract=off -fno-trapping-math -fwrapv)
  # GCC would split the coder's short loops in two, and mispredict the end of each.
  target_compile_options(gpucodec_host PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fno-tree-loop-distribution>)
  target_compile_options(gpucodec_host PUBLIC -Wall -Wextra $<$<BOOL:${GPUCODEC_WERROR}>:-Werror>)
endif()
