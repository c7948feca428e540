# The tarball's programs: the same objects, with every library but glibc linked in or loaded on
# demand. It is made only where the licence of each linked library is at hand to go with it.

set(portable_libraries ${linked_libraries})
list(REMOVE_ITEM portable_libraries acl)
set(portable_needs "")
set(portable_lacks "")
foreach(name ${portable_libraries})
  string(TOUPPER ${name} NAME)
  find_library(RINGTAR_STATIC_${NAME} lib${name}.a HINTS ${LIBS_LIBRARY_DIRS} ${URING_LIBRARY_DIRS})
  find_file(RINGTAR_NOTICE_${NAME} NAMES copyright LICENSE NO_DEFAULT_PATH
            PATHS /usr/share/doc/lib${name}-dev /usr/share/licenses/lib${name}
                  /usr/share/licenses/${name}-libs)
  list(APPEND portable_needs ${RINGTAR_STATIC_${NAME}})
  if(NOT RINGTAR_STATIC_${NAME})
    list(APPEND portable_lacks "lib${name}.a")
  elseif(NOT RINGTAR_NOTICE_${NAME})
    list(APPEND portable_lacks "lib${name}'s licence (RINGTAR_NOTICE_${NAME})")
  endif()
endforeach()
if(portable_lacks)
  list(JOIN portable_lacks ", " portable_lacks)
  message(STATUS "Leaving out the portable tarball, which needs ${portable_lacks}")
  return()
endif()

set(only_there COMPONENT portable EXCLUDE_FROM_ALL)
# Links a program's objects again.
function(add_portable program)
  set(name ${program}_portable)
  add_executable(${name} $<TARGET_OBJECTS:${program}> packaging/portable/stand_ins.c)
  target_include_directories(${name} PRIVATE ${LIBS_INCLUDE_DIRS})
  # By file, since the targets would bring their shared libraries along.
  target_link_libraries(${name} PRIVATE $<TARGET_FILE:ringtar_cli> $<TARGET_FILE:ringtar_core>
                        ${portable_needs} Threads::Threads resolv ${CMAKE_DL_LIBS})
  target_link_options(${name} PRIVATE -s)
  add_dependencies(${name} ${program})
  set_target_properties(${name} PROPERTIES OUTPUT_NAME ${program} SKIP_BUILD_RPATH ON
                        RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/portable)
  install(TARGETS ${name} RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR} ${only_there})
endfunction()

add_portable(ringtar)
if(TARGET ringtar-mount)
  # libfuse is the host's, as fusermount3 has to be.
  add_portable(ringtar-mount)
  target_link_libraries(ringtar-mount_portable PRIVATE PkgConfig::FUSE)
  install(FILES packaging/ringtar-mount.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 ${only_there})
endif()
install_bench(${only_there})
install_documents(${only_there})
foreach(name ${portable_libraries})
  string(TOUPPER ${name} NAME)
  get_filename_component(notice ${RINGTAR_NOTICE_${NAME}} REALPATH)
  install(FILES ${notice} DESTINATION ${CMAKE_INSTALL_DOCDIR}/licences RENAME lib${name}
          ${only_there})
endforeach()
