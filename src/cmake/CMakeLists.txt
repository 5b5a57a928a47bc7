# For FetchContent_Declare(usp ... SOURCE_SUBDIR src/cmake), or add_subdirectory.
# It gives the same targets as usp-config.cmake.
cmake_minimum_required(VERSION 3.18)
get_filename_component(root "${CMAKE_CURRENT_LIST_DIR}/../.." ABSOLUTE)
project(usp LANGUAGES C)

add_library(usp_header INTERFACE)
target_include_directories(usp_header INTERFACE "${root}")
target_link_libraries(usp_header INTERFACE $<$<BOOL:${UNIX}>:m>)
add_library(usp::header ALIAS usp_header)

add_library(usp STATIC EXCLUDE_FROM_ALL "${root}/examples/cli/library.c")
set_target_properties(usp PROPERTIES C_STANDARD 99 POSITION_INDEPENDENT_CODE ON)
target_compile_definitions(usp PRIVATE USP_DENSITY)
target_link_libraries(usp PUBLIC usp_header)

# With no build type CMake does not optimise, and a fit would take many times as long.
option(USP_OPTIMIZE "Optimise usp even where the project is not optimised" ON)
if(USP_OPTIMIZE AND NOT MSVC AND NOT CMAKE_C_FLAGS MATCHES "(^| )-O")
  target_compile_options(usp PRIVATE $<$<OR:$<CONFIG:>,$<CONFIG:Debug>>:-O2>)
endif()
add_library(usp::usp ALIAS usp)
