cmake_minimum_required(VERSION 3.13)
project(asap_examples LANGUAGES C CXX)

add_subdirectory(.. asap_client)

add_executable(centroid centroid.cpp)
target_link_libraries(centroid PRIVATE asap::client)

add_executable(polarity polarity.c)
target_link_libraries(polarity PRIVATE asap::client)
