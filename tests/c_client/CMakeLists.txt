cmake_minimum_required(VERSION 3.13)
project(asap_client_tests LANGUAGES C CXX)

# The oldest languages that the public headers are said to work with.
set(CMAKE_C_STANDARD 99)
set(CMAKE_CXX_STANDARD 11)
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Werror)
# Without PIE, because older sanitizers crash under newer kernels' address randomisation.
add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all)
add_link_options(-fsanitize=address,undefined -no-pie)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_BINARY_DIR})

add_subdirectory(../../client/examples examples)
foreach(source member.cpp probe.c stage.cpp wrapper.cpp ../../tools/benchmark/c_receiver.c)
    get_filename_component(name ${source} NAME_WE)
    add_executable(${name} ${source})
    target_link_libraries(${name} PRIVATE asap::client)
endforeach()
