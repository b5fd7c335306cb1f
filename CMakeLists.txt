cmake_minimum_required(VERSION 3.18...3.31)
project(gpucodec LANGUAGES CXX)

option(GPUCODEC_WERROR "Treat compiler warnings as errors" OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

add_subdirectory(kernels/host)

file(GLOB bindings CONFIGURE_DEPENDS kernels/host/python/*.cpp)
nanobind_add_module(_native NB_STATIC ${bindings})
target_link_libraries(_native PRIVATE gpucodec_host)
install(TARGETS _native LIBRARY DESTINATION gpucodec)
