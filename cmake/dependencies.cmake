# What ringtar_core needs of the system, with the oldest version of each part that will do.

include(CheckCSourceCompiles)
include(CheckSymbolExists)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
set(CMAKE_REQUIRED_DEFINITIONS -D_GNU_SOURCE)

if(CMAKE_C_COMPILER_ID STREQUAL "GNU" AND CMAKE_C_COMPILER_VERSION VERSION_LESS 8)
  message(FATAL_ERROR "ringtar needs GCC 8 or later")
endif()
check_symbol_exists(statx sys/stat.h RINGTAR_HAVE_STATX)
if(NOT RINGTAR_HAVE_STATX)
  message(FATAL_ERROR "ringtar needs glibc 2.28 or later")
endif()

# Sets `result` to MAJOR.MINOR, from a header's PREFIX_VERSION_ macros, or to 0 without the header.
function(header_version result header prefix)
  set(numbers 0)
  if(EXISTS ${header})
    file(STRINGS ${header} lines REGEX "^#define ${prefix}_VERSION_M(AJ|IN)OR")
    string(REGEX MATCHALL "[ \t][0-9]+" numbers "${lines}")
    list(TRANSFORM numbers STRIP)
  endif()
  list(JOIN numbers . version)
  set(${result} "${version}" PARENT_SCOPE)
endfunction()

pkg_check_modules(LIBS REQUIRED IMPORTED_TARGET libzstd>=1.4.4 libxxhash jansson>=2.7 libacl)
# Some builds of utf8proc and libdeflate come without a file for pkg-config.
pkg_check_modules(UTF8PROC QUIET libutf8proc)
find_path(RINGTAR_UTF8PROC_HEADERS utf8proc.h HINTS ${UTF8PROC_INCLUDE_DIRS})
find_library(RINGTAR_UTF8PROC utf8proc HINTS ${UTF8PROC_LIBRARY_DIRS})
header_version(utf8proc_version ${RINGTAR_UTF8PROC_HEADERS}/utf8proc.h UTF8PROC)
if(NOT (RINGTAR_UTF8PROC AND utf8proc_version VERSION_GREATER_EQUAL 2.2))
  message(FATAL_ERROR "ringtar needs utf8proc 2.2 or later, with its header")
endif()
target_include_directories(ringtar_core SYSTEM PUBLIC ${RINGTAR_UTF8PROC_HEADERS})
# glibc keeps its base64 in libresolv.
target_link_libraries(ringtar_core PUBLIC PkgConfig::LIBS ${RINGTAR_UTF8PROC} Threads::Threads
                      resolv ${CMAKE_DL_LIBS})
set(linked_libraries ${LIBS_LIBRARIES} utf8proc)

set(CMAKE_REQUIRED_LIBRARIES PkgConfig::LIBS)
# The header is asked, since xxHash 0.8.0 gives pkg-config no version.
check_c_source_compiles([[
#include <xxhash.h>
_Static_assert(XXH_VERSION_NUMBER >= 800, "too old");
int main(void) { return 0; }]] RINGTAR_HAVE_XXH3)
if(NOT RINGTAR_HAVE_XXH3)
  unset(RINGTAR_HAVE_XXH3 CACHE)
  message(FATAL_ERROR "ringtar needs xxHash 0.8.0 or later, since earlier versions compute other "
                      "checksums. docs/reference/install.md says how to get it on Ubuntu 20.04.")
endif()
check_symbol_exists(XXH3_64bits_dispatch xxh_x86dispatch.h RINGTAR_HAVE_XXH_DISPATCH)
if(RINGTAR_HAVE_XXH_DISPATCH)
  target_compile_definitions(ringtar_core PRIVATE RINGTAR_HAVE_XXH_DISPATCH)
endif()

# Functions tell the versions of liburing apart, since its releases have not all numbered themselves
# alike. The first came with 2.1, and the second with 2.3.
pkg_check_modules(URING QUIET IMPORTED_TARGET liburing)
if(URING_FOUND AND RINGTAR_URING)
  set(CMAKE_REQUIRED_LIBRARIES PkgConfig::URING)
  check_symbol_exists(io_uring_register_iowq_max_workers liburing.h RINGTAR_HAVE_URING)
  check_symbol_exists(io_uring_submit_and_get_events liburing.h RINGTAR_HAVE_URING_GET_EVENTS)
endif()
unset(CMAKE_REQUIRED_LIBRARIES)
# A target of its own, so that another liburing recompiles only this file.
if(URING_FOUND AND RINGTAR_URING AND RINGTAR_HAVE_URING)
  set(has_uring TRUE)
  add_library(ringtar_uring OBJECT io/runtime/engine_uring.c)
  target_link_libraries(ringtar_uring PRIVATE PkgConfig::URING)
  if(RINGTAR_HAVE_URING_GET_EVENTS)
    target_compile_definitions(ringtar_uring PRIVATE RINGTAR_HAVE_URING_GET_EVENTS)
  endif()
  target_link_libraries(ringtar_core PUBLIC ${URING_LINK_LIBRARIES})
  list(APPEND linked_libraries uring)
else()
  add_library(ringtar_uring OBJECT io/runtime/engine_uring_absent.c)
  message(STATUS "Leaving out the io_uring engine, which needs liburing 2.1")
endif()
target_include_directories(ringtar_uring PRIVATE ${PROJECT_SOURCE_DIR})
target_sources(ringtar_core PRIVATE $<TARGET_OBJECTS:ringtar_uring>)

# The rest are loaded on demand, so only their headers are needed. The arguments are their folders.
function(build_with part)
  target_compile_definitions(ringtar_core PUBLIC RINGTAR_HAVE_${part})
  target_include_directories(ringtar_core SYSTEM PRIVATE ${ARGN})
endfunction()

pkg_check_modules(CRYPTO QUIET libcrypto>=1.1.1)
if(CRYPTO_FOUND)
  set(has_crypto TRUE)
  build_with(CRYPTO ${CRYPTO_INCLUDE_DIRS})
else()
  message(STATUS "Leaving out sha256 and md5 manifests, which need libcrypto 1.1.1")
endif()

pkg_check_modules(ISAL QUIET libisal>=2.29)
pkg_check_modules(DEFLATE QUIET libdeflate)
find_path(RINGTAR_DEFLATE_HEADERS libdeflate.h HINTS ${DEFLATE_INCLUDE_DIRS})
header_version(deflate_version ${RINGTAR_DEFLATE_HEADERS}/libdeflate.h LIBDEFLATE)
if(ISAL_FOUND AND deflate_version VERSION_GREATER_EQUAL 1.5 AND RINGTAR_GZIP)
  set(has_gzip TRUE)
  build_with(GZIP ${ISAL_INCLUDE_DIRS} ${RINGTAR_DEFLATE_HEADERS})
else()
  message(STATUS "Leaving out built-in gzip, which needs libdeflate 1.5 and ISA-L 2.29")
endif()

# libcurl has parsed URLs for its callers since 7.62.
pkg_check_modules(WEB QUIET libcurl>=7.62 expat>=2.2)
if(WEB_FOUND AND has_crypto AND RINGTAR_WEB)
  set(has_web TRUE)
  build_with(WEB ${WEB_INCLUDE_DIRS})
  file(GLOB web_sources CONFIGURE_DEPENDS io/web/*.c)
  target_sources(ringtar_core PRIVATE ${web_sources})
else()
  message(STATUS "Leaving out HTTP and S3, which need libcurl 7.62, Expat 2.2 and libcrypto 1.1.1")
endif()
