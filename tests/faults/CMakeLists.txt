# The program again, with calls that can be made to fail.
add_executable(ringtar_faulty ${PROJECT_SOURCE_DIR}/cli/main.c inject.c)
target_link_libraries(ringtar_faulty PRIVATE ringtar_cli)
foreach(call malloc calloc realloc reallocarray aligned_alloc strdup strndup ZSTD_createCCtx
             ZSTD_createDCtx mmap64 pthread_create open64 openat64 mkdirat fsync fdatasync syncfs
             rename renameat getdents64 read pread64 preadv64 preadv64v2 write pwrite64 pwritev64
             close io_uring_submit_and_wait io_uring_submit_and_get_events)
  target_link_options(ringtar_faulty PRIVATE LINKER:--wrap=${call})
endforeach()
