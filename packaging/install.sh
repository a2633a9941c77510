#!/bin/sh
# install.sh install|uninstall. install.mk runs it and sets its variables.
set -eu
action=$1
major=${VERSION%%.*}
headers=$INCLUDEDIR/mockets
cmake_package=$LIBDIR/cmake/Mockets
zsh_completions=${ZSH_COMPLETIONS:-$PREFIX/share/zsh/site-functions}

# Everything that is installed. Uninstalling walks the same list.
each_file() {
    copy 755 "$BUILT/libmockets.so" "$LIBDIR/libmockets.so.$VERSION"
    link "libmockets.so.$VERSION" "$LIBDIR/libmockets.so.$major"
    link "libmockets.so.$major" "$LIBDIR/libmockets.so"
    copy 644 "$BUILT/libmockets.a" "$LIBDIR/libmockets.a"
    copy 755 "$BUILT/libMocketsCWrapper.so" "$LIBDIR/libMocketsCWrapper.so"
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

fill() { # TEMPLATE DESTINATION
    clear_place "$2" || return 0
    sed -e "s|@VERSION@|$VERSION|g" -e "s|@MAJOR@|$major|g" \
        -e "s|@PREFIX@|$(for_pkg_config "$PREFIX")|" \
        -e "s|@LIBDIR@|$(under_prefix "$LIBDIR")|" \
        -e "s|@INCLUDEDIR@|$(under_prefix "$INCLUDEDIR")|" \
        -e "s|@HEADERS_FROM_LIBDIR@|$(for_sed "$(realpath -ms --relative-to="$LIBDIR" "$headers")")|" \
        -e "s|@STATIC_LIBS@|$STATIC_LIBS|" "$1" >"$DESTDIR$2"
}

for directory in "$PREFIX" "$LIBDIR" "$INCLUDEDIR"; do
    case $directory in
    /*) ;;
    *) echo "PREFIX, LIBDIR and INCLUDEDIR must be absolute paths, not '$directory'" >&2 && exit 2 ;;
    esac
done

if [ "$action" = install ]; then
    for built in libmockets.so libmockets.a libMocketsCWrapper.so mockets tool-files/mockets.zsh; do
        [ -e "$BUILT/$built" ] || { echo "$BUILT/$built is not built; run make first" >&2 && exit 1; }
    done
fi

umask 022
each_file
if [ "$action" = uninstall ]; then
    for directory in "$headers/mockets-detail" "$headers" "$cmake_package"; do
        if [ -d "$DESTDIR$directory" ]; then rmdir --ignore-fail-on-non-empty "$DESTDIR$directory"; fi
    done
fi
if [ -z "$DESTDIR" ] && [ "$(id -u)" = 0 ] && command -v ldconfig >/dev/null; then ldconfig; fi
echo "${action}ed Mockets $VERSION: $DESTDIR$PREFIX"
