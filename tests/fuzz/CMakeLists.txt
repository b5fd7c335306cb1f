cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec_fuzz LANGUAGES CXX)

add_compile_definitions(GPC_EXACT_ALLOCATIONS _GLIBCXX_ASSERTIONS)
add_compile_options(-O1 -gline-tables-only -fsanitize=fuzzer-no-link,address,undefined -fno-sanitize-recover=all
                    -fno-sanitize-coverage=trace-cmp)
set(GPUCODEC_WERROR ON)
add_subdirectory(../../kernels/host host)

add_executable(fuzz_payload payload.cpp)
target_link_libraries(fuzz_payload PRIVATE gpucodec_host)
target_link_options(fuzz_payload PRIVATE -fsanitize=fuzzer,address,undefined)
