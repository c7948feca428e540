# The programs and their documents. Components: main, bench, mount, mpi, and portable (the
# tarball's alone).

add_executable(install_texts cli/tools/install_texts.c)
target_link_libraries(install_texts PRIVATE ringtar_cli)
target_link_options(install_texts PRIVATE -s)

set(man_page ${PROJECT_BINARY_DIR}/ringtar.1)
set(completion ${PROJECT_BINARY_DIR}/ringtar.bash)
function(fill_in kind template output)
  add_custom_command(OUTPUT ${output}
    COMMAND install_texts ${kind} ${PROJECT_SOURCE_DIR}/${template} > ${output}.part
    COMMAND ${CMAKE_COMMAND} -E rename ${output}.part ${output}
    DEPENDS install_texts ${template} VERBATIM)
endfunction()
fill_in(man packaging/ringtar.1.in ${man_page})
fill_in(bash packaging/completion.sh ${completion})
add_custom_target(texts ALL DEPENDS ${man_page} ${completion})

# These two are installed beside the pages that they link to.
foreach(page README.md CHANGELOG.md)
  file(READ ${page} text)
  string(REPLACE "](docs/" "](" text "${text}")
  file(WRITE ${PROJECT_BINARY_DIR}/manual/${page} "${text}")
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page})
endforeach()

set(completion_dir ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
# The arguments end each rule.
function(install_documents)
  install(FILES ${man_page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 ${ARGN})
  install(FILES ${completion} DESTINATION ${completion_dir} RENAME ringtar ${ARGN})
  install(DIRECTORY docs/ ${PROJECT_BINARY_DIR}/manual/ DESTINATION ${CMAKE_INSTALL_DOCDIR} ${ARGN})
endfunction()

install(TARGETS ringtar RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR} COMPONENT main)
install_documents(COMPONENT main)

file(RELATIVE_PATH bench_from_bin ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_DATADIR}/ringtar)
configure_file(packaging/ringtar-bench.in packaging/ringtar-bench @ONLY)
function(install_bench)
  install(PROGRAMS ${PROJECT_BINARY_DIR}/packaging/ringtar-bench
          DESTINATION ${CMAKE_INSTALL_BINDIR} ${ARGN})
  install(DIRECTORY bench DESTINATION ${CMAKE_INSTALL_DATADIR}/ringtar ${ARGN}
          PATTERN __pycache__ EXCLUDE)
  install(FILES packaging/ringtar-bench.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 ${ARGN})
endfunction()
install_bench(COMPONENT bench)

if(TARGET ringtar-mount)
  install(TARGETS ringtar-mount RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR} COMPONENT mount)
  install(FILES packaging/ringtar-mount.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT mount)
endif()

if(TARGET ringtar-mpi)
  # A cluster's MPI is seldom where the loader looks.
  set_target_properties(ringtar-mpi PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  install(TARGETS ringtar-mpi RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR} COMPONENT mpi)
  install(FILES packaging/ringtar-mpi.1 DESTINATION ${CMAKE_INSTALL_MANDIR}/man1 COMPONENT mpi)
  install(FILES ${completion} DESTINATION ${completion_dir} RENAME ringtar-mpi COMPONENT mpi)
endif()

get_target_property(cli_definitions ringtar_cli COMPILE_DEFINITIONS)
if(RINGTAR_HAS_SERVER IN_LIST cli_definitions)
  set(has_server TRUE)
  install(CODE "set(units [[${PROJECT_SOURCE_DIR}/packaging]])
                set(bindir [[${CMAKE_INSTALL_BINDIR}]])
                include([[${PROJECT_SOURCE_DIR}/cmake/install_units.cmake]])" COMPONENT main)
endif()
