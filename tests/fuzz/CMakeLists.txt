# One sanitised library, and a fuzzer for each source in this folder.
cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec_fuzz LANGUAGES CXX)

set(FUZZ_OPTIMISE 0 CACHE STRING "The compiler's -O level: 0 builds fast, and 1 runs fast")

add_compile_definitions(GPC_EXACT_ALLOCATIONS _GLIBCXX_ASSERTIONS)
add_compile_options(-O${FUZZ_OPTIMISE} -gline-tables-only -fsanitize=fuzzer-no-link,address,undefined
                    -fno-sanitize-recover=all -fno-sanitize-coverage=trace-cmp)
# The standard library's assertions count as steps when a table is computed at compile time.
add_compile_options(-fconstexpr-steps=100000000)
# Forced inlining would have each copy of a function instrumented, which triples the time to build.
add_compile_definitions(always_inline=)
set(GPUCODEC_WERROR ON)
get_filename_component(host ../../kernels/host ABSOLUTE)
add_subdirectory(${host} host)

# Most sources are compiled as one, so that the templates that they share are instrumented once. Two of them
# therefore cannot have the same private name. The loops of each instruction set must stay apart.
set_target_properties(gpucodec_host PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
file(GLOB_RECURSE loops ${host}/avx*.cpp ${host}/portable.cpp)
set_source_files_properties(${loops} DIRECTORY ${host} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
# Only the Python module calls these.
file(GLOB unreached ${host}/grid/*.cpp)
set_source_files_properties(${unreached} DIRECTORY ${host} PROPERTIES HEADER_FILE_ONLY ON)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
foreach(source ${sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(fuzz_${name} ${source})
  target_link_libraries(fuzz_${name} PRIVATE gpucodec_host)
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer,address,undefined)
endforeach()
