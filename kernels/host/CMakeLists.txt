# Everything but the Python module, so that the fuzzers and the cross-build can link it too.
add_library(gpucodec_host STATIC
  avx2.cpp checkpoints.cpp kernels.cpp memory.cpp payload.cpp portable.cpp pyramid.cpp shape.cpp stream.cpp
  tables.cpp team.cpp)
set_target_properties(gpucodec_host PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)
target_compile_features(gpucodec_host PUBLIC cxx_std_20)
target_include_directories(gpucodec_host PUBLIC .)
find_package(Threads REQUIRED)
target_link_libraries(gpucodec_host PUBLIC Threads::Threads)

if(MSVC)
  target_compile_options(gpucodec_host PRIVATE /fp:precise)
else()
  # No fused multiply-add, so that every machine computes the same floats. Integers wrap, since a hostile
  # stream can hold any coefficients.
  target_compile_options(gpucodec_host PRIVATE -ffp-contract=off -fno-trapping-math -fwrapv)
  target_compile_options(gpucodec_host PUBLIC -Wall -Wextra $<$<BOOL:${GPUCODEC_WERROR}>:-Werror>)
endif()
