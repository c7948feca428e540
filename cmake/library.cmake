# libringtar, shared and static, from the objects that the program is made of.

# These draw from ringtar_core whatever else they need.
set(api_objects "$<FILTER:$<TARGET_OBJECTS:ringtar_core>,INCLUDE,/core/api/[^/]*$>")

add_library(ringtar_shared SHARED ${api_objects})
target_link_libraries(ringtar_shared PRIVATE ringtar_core)
set(symbol_map ${PROJECT_SOURCE_DIR}/cmake/ringtar.map)
target_link_options(ringtar_shared PRIVATE LINKER:--version-script=${symbol_map}
                    LINKER:--gc-sections LINKER:--as-needed LINKER:--no-undefined)
# The soname changes only if a program written against ringtar.h would break.
set_target_properties(ringtar_shared PROPERTIES EXPORT_NAME ringtar SOVERSION 1
                      VERSION 1.${PROJECT_VERSION} LINK_DEPENDS ${symbol_map})

# Visibility means nothing in a static library. Once its objects are joined into one, their hidden
# symbols can be made local, and cannot clash with the caller's.
set(joined ${PROJECT_BINARY_DIR}/ringtar.o)
set(join_flags -r -nostdlib -Wl,-S)
if(CMAKE_C_FLAGS MATCHES "-flto" AND CMAKE_C_COMPILER_ID STREQUAL "GNU")
  list(APPEND join_flags -flinker-output=nolto-rel)
endif()
add_custom_command(OUTPUT ${joined}
  COMMAND ${CMAKE_C_COMPILER} ${join_flags} -o ${joined} ${api_objects} $<TARGET_FILE:ringtar_core>
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${joined}
  DEPENDS ringtar_core COMMAND_EXPAND_LISTS VERBATIM)
add_library(ringtar_static STATIC ${joined})
set_target_properties(ringtar_static PROPERTIES EXPORT_NAME static LINKER_LANGUAGE C)
set(static_needs ${linked_libraries} pthread resolv ${CMAKE_DL_LIBS})
target_link_libraries(ringtar_static INTERFACE ${static_needs})

set_target_properties(ringtar_shared ringtar_static PROPERTIES OUTPUT_NAME ringtar)
foreach(library ringtar_shared ringtar_static)
  target_include_directories(${library} INTERFACE $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
endforeach()

install(TARGETS ringtar_shared ringtar_static EXPORT ringtar-targets
        LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR} COMPONENT main
        ARCHIVE DESTINATION ${CMAKE_INSTALL_LIBDIR} COMPONENT main)
install(FILES core/ringtar.h DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} COMPONENT main)

include(CMakePackageConfigHelpers)
set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/ringtar)
write_basic_package_version_file(ringtar-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(EXPORT ringtar-targets NAMESPACE ringtar:: DESTINATION ${config_dir} COMPONENT main)
install(FILES cmake/ringtar-config.cmake ${PROJECT_BINARY_DIR}/ringtar-config-version.cmake
        DESTINATION ${config_dir} COMPONENT main)

# Paths go from the .pc file's own place, so that the prefix can be moved.
file(RELATIVE_PATH up ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig ${CMAKE_INSTALL_PREFIX})
string(REGEX REPLACE "/$" "" pc_prefix "\${pcfiledir}/${up}")
foreach(kind libdir includedir)
  string(TOUPPER CMAKE_INSTALL_${kind} variable)
  set(pc_${kind} ${${variable}})
  if(NOT IS_ABSOLUTE ${pc_${kind}})
    string(PREPEND pc_${kind} "\${prefix}/")
  endif()
endforeach()
list(TRANSFORM static_needs PREPEND -l)
list(JOIN static_needs " " pc_private)
configure_file(cmake/ringtar.pc.in ringtar.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/ringtar.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig
        COMPONENT main)
