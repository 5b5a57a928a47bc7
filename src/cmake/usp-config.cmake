# For find_package(usp). usp::usp is the whole static library. usp::header is the
# header alone, for a program that defines USP_IMPLEMENTATION itself.
if(TARGET usp::usp)
  return()
endif()
get_filename_component(_usp_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

add_library(usp::header INTERFACE IMPORTED)
set_target_properties(usp::header PROPERTIES
  INTERFACE_INCLUDE_DIRECTORIES "${_usp_prefix}/include"
  INTERFACE_LINK_LIBRARIES "$<$<BOOL:${UNIX}>:m>")

add_library(usp::usp STATIC IMPORTED)
set_target_properties(usp::usp PROPERTIES
  IMPORTED_LOCATION "${_usp_prefix}/lib/libusp.a"
  INTERFACE_LINK_LIBRARIES usp::header)
unset(_usp_prefix)
