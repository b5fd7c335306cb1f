cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec_fuzz LANGUAGES CXX)

add_compile_definitions(GPC_EXACT_ALLOCATIONS _GLIBCXX_ASSERTIONS)
add_compile_options(-O1 -gline-tables-only -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all
                    -fno-sanitize-coverage=trace-cmp)
set(GPUCODEC_WERROR ON)
add_subdirectory(../../kernels/host host)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
foreach(source ${sources})
  get_filename_component(name ${source} NAME_WE)
  add_executable(fuzz_${name} ${source})
  target_link_libraries(fuzz_${name} PRIVATE gpucodec_host)
  target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer,address,undefined)
endforeach()
