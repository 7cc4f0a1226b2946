# The C and C++ client. It needs no Python and no other library.
cmake_minimum_required(VERSION 3.13)
project(asap_client LANGUAGES C)
include(GNUInstallDirs)

# Static, because the public structs may grow.
add_library(asap_client STATIC
    src/address.c src/client.c src/control.c src/decode.c src/defaults.c src/encode.c src/error.c)
add_library(asap::client ALIAS asap_client)
set_target_properties(asap_client PROPERTIES
    C_STANDARD 11 POSITION_INDEPENDENT_CODE ON EXPORT_NAME client)
target_compile_definitions(asap_client PRIVATE _GNU_SOURCE)
# A parent project's -ffast-math would take away the checks for INFINITY and NaN.
target_compile_options(asap_client PRIVATE -Wall -Wextra -fno-fast-math $<$<CONFIG:>:-O2>)
target_include_directories(asap_client PUBLIC
    $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

if(CMAKE_SOURCE_DIR STREQUAL CMAKE_CURRENT_SOURCE_DIR)
    install(TARGETS asap_client EXPORT asap_client ARCHIVE DESTINATION ${CMAKE_INSTALL_LIBDIR})
    install(FILES include/asap/client.h include/asap/client.hpp
        DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/asap)
    install(EXPORT asap_client NAMESPACE asap:: FILE asap_clientConfig.cmake
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/cmake/asap_client)
endif()
