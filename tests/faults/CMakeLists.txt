if(NOT (has_uring AND RINGTAR_HAVE_URING_GET_EVENTS))
  message(FATAL_ERROR "The tests need liburing 2.3 or later")
endif()
include_directories(SYSTEM ${URING_INCLUDE_DIRS})

# The program again, with calls that can be made to fail.
add_executable(ringtar_faulty ${PROJECT_SOURCE_DIR}/cli/main.c calls.c inject.c leaks.c
                              requests.c)
target_link_libraries(ringtar_faulty PRIVATE ringtar_cli)
# The same for programs that use the library.
add_executable(read_members_faulty read_members.c calls.c inject.c leaks.c requests.c)
target_link_libraries(read_members_faulty PRIVATE ringtar_core)
add_executable(write_samples_faulty ../programs/write_samples.c calls.c inject.c leaks.c requests.c)
target_link_libraries(write_samples_faulty PRIVATE ringtar_core)
foreach(call
        malloc calloc realloc reallocarray aligned_alloc strdup strndup vasprintf realpath
        acl_from_text XXH3_createState ZSTD_createCCtx ZSTD_createDCtx XXH64_createState
        fopencookie mmap64 munmap
        pthread_create pthread_join pthread_tryjoin_np
        open64 openat64 mkostemp64 fopen64 opendir fdopendir eventfd pipe2 fcntl64 close
        rt_close_copy
        mkdirat mkfifoat mknodat symlinkat linkat rename renameat renameat2
        getpwuid_r getgrgid_r getpwnam_r getgrnam_r
        fsync fdatasync syncfs sync_file_range
        read pread64 preadv64 preadv64v2 getdents64 readdir64 readlink readlinkat splice tee
        write pwrite64 pwritev64 pwritev64v2 ftruncate64 fallocate64 ioctl
        syscall io_uring_queue_init io_uring_submit_and_wait io_uring_submit_and_get_events)
  target_link_options(ringtar_faulty PRIVATE LINKER:--wrap=${call})
  target_link_options(read_members_faulty PRIVATE LINKER:--wrap=${call})
  target_link_options(write_samples_faulty PRIVATE LINKER:--wrap=${call})
endforeach()

add_library(old_kernel MODULE old_kernel.c)
target_include_directories(old_kernel PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(old_kernel PRIVATE ${CMAKE_DL_LIBS})
set_target_properties(old_kernel PROPERTIES PREFIX ""
                                            LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

add_library(racing_clone MODULE racing_clone.c)
set_target_properties(racing_clone PROPERTIES PREFIX ""
                                              LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
