#!/bin/sh
# deb.sh DIRECTORY: builds one Debian package of all that install.sh installs, without root.
set -eu
for tool in dpkg-deb dpkg-architecture dpkg-shlibdeps; do
    command -v $tool >/dev/null || { echo "make deb needs $tool (apt-get install dpkg-dev)" >&2 && exit 1; }
done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022
root=$work/debian/mockets
# CC knows which system the build is for, and these variables tell the Debian tools.
variables=$(dpkg-architecture --force --print-set --host-type "$($CC -dumpmachine)" 2>/dev/null) ||
    { echo "Debian has no architecture for $CC" >&2 && exit 1; }
eval "$variables"
libraries=/usr/lib/$DEB_HOST_MULTIARCH
architecture=$DEB_HOST_ARCH
export ZSH_COMPLETIONS=/usr/share/zsh/vendor-completions
DESTDIR=$root PREFIX=/usr LIBDIR=$libraries INCLUDEDIR=/usr/include packaging/install.sh install >/dev/null

mkdir "$root/DEBIAN"
echo "activate-noawait ldconfig" >"$root/DEBIAN/triggers"
echo "libmockets ${VERSION%%.*} mockets (>= $VERSION)" >"$root/DEBIAN/shlibs"

# dpkg-shlibdeps expects to stand in a source package. A cross compiler has its libraries apart.
printf 'Source: mockets\n\nPackage: mockets\nArchitecture: any\n' >"$work/debian/control"
depends=$(cd "$work" && find debian/mockets -type f -perm -u+x \
    -exec dpkg-shlibdeps -O -xmockets -l"/usr/$DEB_HOST_GNU_TYPE/lib" --warnings=0 {} +)
# On the target itself, those libraries' packages have their plain names.
depends=$(echo "$depends" | sed -e "s/-$architecture-cross//g" -e "s/:$architecture//g")

cat >"$root/DEBIAN/control" <<END
Package: mockets
Version: $VERSION
Architecture: $architecture
Maintainer: ${DEBFULLNAME:-Local build} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root/usr" | cut -f1)
Depends: ${depends#shlibs:Depends=}
Section: net
Priority: optional
Description: message transport over UDP for slow, lossy and intermittent links
 The shared and static libraries, the C and C++ headers, and the files by which
 pkg-config and CMake find them; the mockets command, with a systemd unit for
 its tunnel; a Wireshark dissector.
END
(cd "$root" && find usr -type f -exec md5sum {} + >DEBIAN/md5sums)

mkdir -p "$1"
dpkg-deb --root-owner-group --build "$root" "$1/mockets_${VERSION}_$architecture.deb"
