# ringtar-mount is optional, and the only program that links libfuse.
pkg_check_modules(FUSE QUIET IMPORTED_TARGET GLOBAL fuse3>=3.2)
if(FUSE_FOUND)
  file(GLOB mount_sources CONFIGURE_DEPENDS *.c)
  add_executable(ringtar-mount ${mount_sources})
  target_link_libraries(ringtar-mount PRIVATE ringtar_cli PkgConfig::FUSE)
else()
  message(STATUS "Leaving out ringtar-mount: libfuse 3.2 or later was not found")
endif()
