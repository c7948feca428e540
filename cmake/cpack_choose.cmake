# CPack reads this once for each generator.
cmake_policy(SET CMP0057 NEW)
if(CPACK_GENERATOR MATCHES "^(DEB|RPM)$")
  list(REMOVE_ITEM CPACK_COMPONENTS_ALL portable)
elseif("portable" IN_LIST CPACK_COMPONENTS_ALL)
  # The third item is the component to install.
  list(REMOVE_AT CPACK_INSTALL_CMAKE_PROJECTS 2)
  list(INSERT CPACK_INSTALL_CMAKE_PROJECTS 2 portable)
else()
  message(FATAL_ERROR "This build has no portable program; cmake said what it lacks")
endif()
