#!/bin/sh
# install.sh install|uninstall. install.mk runs it and sets its variables.
set -eu
action=$1
major=${VERSION%%.*}
headers=$INCLUDEDIR/mockets
cmake_package=$LIBDIR/cmake/Mockets
zsh_completions=${ZSH_COMPLETIONS:-$PREFIX/share/zsh/site-functions}

# The shared library's file, and the name by which programs ask the loader for it.
name_library() {
    suffix=so
    case $SYSTEM in
    linux) file=libmockets.so.$VERSION soname=libmockets.so.$major ;;
    macos) file=libmockets.$VERSION.dylib soname=@rpath/libmockets.$major.dylib suffix=dylib ;;
    android) file=libmockets.so soname=$file ;;
    static) file='' soname='' ;;
    esac
}

# Everything that is installed. Uninstalling walks the same list.
each_file() {
    name_library
    if [ -n "$file" ]; then
        copy 755 "$BUILT/libmockets.$suffix" "$LIBDIR/$file"
        copy 755 "$BUILT/libMocketsCWrapper.$suffix" "$LIBDIR/libMocketsCWrapper.$suffix"
    fi
    if [ "$file" != "$soname" ]; then
        link "$file" "$LIBDIR/${soname#*/}"
        link "${soname#*/}" "$LIBDIR/libmockets.$suffix"
    fi
    copy 644 "$BUILT/libmockets.a" "$LIBDIR/libmockets.a"
    for header in include/*.h include/*/*.h; do
        copy 644 "$header" "$headers/${header#include/}"
    done
    fill packaging/mockets.pc.in "$LIBDIR/pkgconfig/mockets.pc"
    fill packaging/MocketsConfig.cmake.in "$cmake_package/MocketsConfig.cmake"
    fill packaging/MocketsConfigVersion.cmake.in "$cmake_package/MocketsConfigVersion.cmake"
    copy 755 "$BUILT/mockets" "$PREFIX/bin/mockets"
    for page in mockets mockets-cat mockets-completions mockets-keygen mockets-monitor mockets-perf \
        mockets-tunnel; do
        copy 644 "$BUILT/tool-files/$page.1" "$PREFIX/share/man/man1/$page.1"
    done
    copy 644 "$BUILT/tool-files/mockets.bash" "$PREFIX/share/bash-completion/completions/mockets"
    copy 644 "$BUILT/tool-files/mockets.fish" "$PREFIX/share/fish/vendor_completions.d/mockets.fish"
    copy 644 "$BUILT/tool-files/mockets.zsh" "$zsh_completions/_mockets"
    if [ "$SYSTEM" = linux ] || [ "$SYSTEM" = static ]; then
        fill packaging/mockets-tunnel@.service.in "$PREFIX/lib/systemd/system/mockets-tunnel@.service"
        copy 644 packaging/mockets.sysusers "$PREFIX/lib/sysusers.d/mockets.conf"
    fi
    copy 644 src/wireshark/mockets.lua "$LIBDIR/wireshark/plugins/mockets.lua"
}

# Each verb removes the old file first, so that running programs keep the library they mapped.
# It then succeeds only if the new one should be put there.
clear_place() {
    rm -f "$DESTDIR$1" || exit
    [ "$action" = install ] || return 1
    mkdir -p "$(dirname "$DESTDIR$1")" || exit
}

copy() { # MODE SOURCE DESTINATION
    if clear_place "$3"; then install -m "$1" "$2" "$DESTDIR$3"; fi
}

link() { # TARGET DESTINATION
    if clear_place "$2"; then ln -s "$1" "$DESTDIR$2"; fi
}

# pkg-config wants spaces escaped, and sed its own special characters.
for_sed() { printf '%s' "$1" | sed 's/[\\&|]/\\&/g'; }
for_pkg_config() { for_sed "$(printf '%s' "$1" | sed 's/ /\\ /g')"; }
under_prefix() {
    case $1 in
    "$PREFIX"/*) printf '%s' "\${prefix}$(for_pkg_config "${1#"$PREFIX"}")" ;;
    *) for_pkg_config "$1" ;;
    esac
}

# The way from one directory to another. Only GNU's realpath can tell it.
relative() { # FROM TO
    from=$(printf '%s/' "$1" | sed -e 's|//*|/|g' -e 's|/$||') up=''
    set -- "$from" "$(printf '%s' "$2" | tr -s /)"
    while [ "${2#"$from"/}" = "$2" ]; do from=${from%/*} up=../$up; done
    printf '%s' "$up${2#"$from"/}"
}

fill() { # TEMPLATE DESTINATION
    clear_place "$2" || return 0
    sed -e "s|@VERSION@|$VERSION|g" -e "s|@MAJOR@|$major|g" \
        -e "s|@PREFIX@|$(for_pkg_config "$PREFIX")|" \
        -e "s|@LIBDIR@|$(under_prefix "$LIBDIR")|" \
        -e "s|@INCLUDEDIR@|$(under_prefix "$INCLUDEDIR")|" \
        -e "s|@HEADERS_FROM_LIBDIR@|$(for_sed "$(relative "$LIBDIR" "$headers")")|" \
        -e "s|@FILE@|$file|" -e "s|@SONAME@|$soname|" -e "s|@POINTER_SIZE@|$POINTER_SIZE|g" \
        -e "s|@COMMAND@|$(for_sed "$PREFIX/bin/mockets")|" \
        -e "s|@STATIC_LIBS@|$STATIC_LIBS|" "$1" >"$DESTDIR$2"
}

for directory in "$PREFIX" "$LIBDIR" "$INCLUDEDIR"; do
    case $directory in
    /*) ;;
    *) echo "PREFIX, LIBDIR and INCLUDEDIR must be absolute paths, not '$directory'" >&2 && exit 2 ;;
    esac
done

umask 022
if [ "$action" = install ]; then
    [ -e "$BUILT/build-facts" ] || { echo "$BUILT is not built; run make first" >&2 && exit 1; }
    . "$BUILT/build-facts"
    each_file
else
    # The build may be gone, so this takes each system's names.
    for SYSTEM in linux macos; do each_file; done
    for directory in "$headers/mockets-detail" "$headers" "$cmake_package"; do
        rmdir "$DESTDIR$directory" 2>/dev/null || true
    done
fi
if [ -z "$DESTDIR" ] && [ "$(id -u)" = 0 ] && command -v ldconfig >/dev/null; then ldconfig; fi
echo "${action}ed Mockets $VERSION: $DESTDIR$PREFIX"
