# CPack: Debian and RPM packages, and the portable tarball. cpack_choose.cmake tells them apart.

set(CPACK_GENERATOR "")
find_program(DPKG_SHLIBDEPS dpkg-shlibdeps)
if(DPKG_SHLIBDEPS)
  list(APPEND CPACK_GENERATOR DEB)
else()
  message(STATUS "Leaving out the .deb, which needs dpkg-shlibdeps")
endif()
find_program(RPMBUILD rpmbuild)
if(RPMBUILD)
  list(APPEND CPACK_GENERATOR RPM)
else()
  message(STATUS "Leaving out the .rpm, which needs rpmbuild")
endif()
if(TARGET ringtar_portable)
  list(APPEND CPACK_GENERATOR TGZ)
endif()
if(NOT CPACK_GENERATOR)
  return()
endif()

set(CPACK_PROJECT_CONFIG_FILE ${PROJECT_SOURCE_DIR}/cmake/cpack_choose.cmake)
set(CPACK_PACKAGE_FILE_NAME ringtar-${PROJECT_VERSION}-linux-${CMAKE_SYSTEM_PROCESSOR})
set(CPACK_PACKAGE_CONTACT "ringtar maintainers" CACHE STRING "The Maintainer of the .deb")
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_SOURCE_GENERATOR "")

set(CPACK_DEB_COMPONENT_INSTALL ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION utils)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")

set(CPACK_RPM_COMPONENT_INSTALL ON)
set(CPACK_RPM_FILE_NAME RPM-DEFAULT)
set(CPACK_RPM_PACKAGE_GROUP Applications/Archiving)
set(CPACK_RPM_PACKAGE_RELEASE_DIST ON)
set(CPACK_PACKAGE_RELOCATABLE OFF) # the systemd unit names the program's place
# RHEL's rpmbuild would tie ringtar-bench to the system's Python, which is too old for it.
set(CPACK_RPM_SPEC_MORE_DEFINE "%define _build_id_links none
%undefine __brp_mangle_shebangs
%undefine __brp_python_bytecompile")
# Folders that belong to other packages.
set(CPACK_RPM_EXCLUDE_FROM_AUTO_FILELIST_ADDITION lib/systemd lib/systemd/system
    ${CMAKE_INSTALL_LIBDIR} ${CMAKE_INSTALL_LIBDIR}/cmake ${CMAKE_INSTALL_LIBDIR}/pkgconfig
    ${CMAKE_INSTALL_MANDIR} ${CMAKE_INSTALL_MANDIR}/man1 ${CMAKE_INSTALL_DATADIR}/bash-completion
    ${completion_dir})
list(TRANSFORM CPACK_RPM_EXCLUDE_FROM_AUTO_FILELIST_ADDITION PREPEND /usr/)

# The lists of what it needs are in addition to the libraries that its programs link.
macro(add_package COMPONENT name summary debian_needs rpm_needs)
  set(CPACK_DEBIAN_${COMPONENT}_PACKAGE_NAME ${name})
  set(CPACK_DEBIAN_${COMPONENT}_DESCRIPTION "${summary}")
  string(REPLACE ";" ", " CPACK_DEBIAN_${COMPONENT}_PACKAGE_DEPENDS "${debian_needs}")
  set(CPACK_RPM_${COMPONENT}_PACKAGE_NAME ${name})
  set(CPACK_RPM_${COMPONENT}_PACKAGE_DESCRIPTION "${summary}")
  string(REPLACE ";" ", " CPACK_RPM_${COMPONENT}_PACKAGE_REQUIRES "${rpm_needs}")
endmacro()

# The packagers' tools cannot see what is loaded on demand. An RPM names a library by its file,
# since the distributions name the packages differently.
set(debian "")
set(rpm "")
if(CMAKE_SIZEOF_VOID_P EQUAL 8)
  set(bits "()(64bit)")
endif()
if(has_crypto)
  list(APPEND debian "libssl3 | libssl1.1")
  list(APPEND rpm "(libcrypto.so.3${bits} or libcrypto.so.1.1${bits})")
endif()
if(has_gzip)
  list(APPEND debian libdeflate0 libisal2)
  list(APPEND rpm libdeflate.so.0${bits} libisal.so.2${bits})
endif()
if(has_web)
  list(APPEND debian "libcurl4 | libcurl3-gnutls" libexpat1)
  list(APPEND rpm libcurl.so.4${bits} libexpat.so.1${bits})
endif()
if(has_server)
  list(APPEND debian "libmicrohttpd12 (>= 0.9.71)")
  list(APPEND rpm libmicrohttpd.so.12${bits})
endif()
add_package(MAIN ringtar
  "Packs and restores standard tar archives, many files at a time.\nWith libringtar and its header."
  "${debian}" "${rpm}")
set(CPACK_DEBIAN_MAIN_PACKAGE_SUGGESTS "pigz, xz-utils, bzip2")
set(CPACK_RPM_MAIN_PACKAGE_SUGGESTS "pigz, xz, bzip2")

# RHEL's python3 is too old, and its later ones have other names, so the RPM cannot ask for one.
add_package(BENCH ringtar-bench "The program that measures and tunes ringtar on your storage."
  "ringtar (= ${PROJECT_VERSION});python3 (>= 3.10);time" "ringtar = ${PROJECT_VERSION};time")
set(CPACK_DEBIAN_BENCH_PACKAGE_ARCHITECTURE all)
set(CPACK_DEBIAN_BENCH_PACKAGE_SHLIBDEPS OFF)
set(CPACK_DEBIAN_BENCH_PACKAGE_SUGGESTS "fio, libarchive-tools")
set(CPACK_RPM_BENCH_PACKAGE_ARCHITECTURE noarch)
set(CPACK_RPM_BENCH_PACKAGE_SUGGESTS "fio, bsdtar")

add_package(MOUNT ringtar-mount "The program that shows a tar archive as a read-only tree."
  "ringtar (= ${PROJECT_VERSION});fuse3" "ringtar = ${PROJECT_VERSION};fuse3")
add_package(MPI ringtar-mpi "The program that packs one archive with many MPI ranks."
  "ringtar (= ${PROJECT_VERSION})" "ringtar = ${PROJECT_VERSION}")

include(CPack)
