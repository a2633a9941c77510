# A user's project, which installed-copy builds outside the checkout.
cmake_minimum_required(VERSION 3.13)
project(user C CXX)

find_package(Mockets 2 QUIET)
if(Mockets_FOUND)
  message(FATAL_ERROR "another major version must not match")
endif()
find_package(Mockets 1.0 REQUIRED)

add_executable(shared classes.cpp)
target_link_libraries(shared Mockets::mockets)
add_executable(static serial_carrier.c)
target_link_libraries(static Mockets::mockets_static)
