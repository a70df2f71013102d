# shellcheck shell=bash
# SPDX-License-Identifier: GPL-2.0-or-later
#
# For debian-fetch: an apt of our own, which reads Debian's ppc64el indexes from
# the mirror that the system's apt uses.  It needs $cache, $scripts and die.
# shellcheck disable=SC2154
shopt -s extglob

state=$cache/apt
keys=$cache/keys
public_mirror=http://deb.debian.org/debian
main_source='' security_source=''

debian_keyring() {
    local root=''

    eval "$(apt-config shell root Dir)"
    echo "${SUBPROT_DEBIAN_KEYRING:-${root%/}/usr/share/keyrings/debian-archive-keyring.gpg}"
}

# A SOURCE is a line of debian-sources.  field SOURCE NUMBER
field() {
    cut -d'|' -f"$2" <<< "$1"
}

# source_line SOURCE TYPE SUITE: for a sources.list
source_line() {
    local options

    options=$(field "$1" 4)
    echo "$2 ${options:+[$options] }$(field "$1" 1) $3 main"
}

# add_key FILE NAME: copy a key into $keys, with the suffix that tells apt its
# format.
add_key() {
    if grep -qs 'BEGIN PGP PUBLIC KEY' "$1"; then
        cat "$1" > "$keys/$2.asc"
    elif [[ -f $1 && -r $1 ]]; then
        cat "$1" > "$keys/$2.gpg"
    fi
}

# add_keys_of SOURCE NAME: trust what the system's apt would trust for it.
add_keys_of() {
    local file='' parts='' signed_by listed key number=0

    eval "$(apt-config shell file Dir::Etc::trusted/f parts Dir::Etc::trustedparts/d)"
    signed_by=$(field "$1" 5)
    if [[ $signed_by = *BEGIN\ PGP* ]]; then
        printf '%b\n' "$signed_by" | sed '/./,$!d' > "$keys/$2.asc"
        return
    fi
    IFS=, read -ra listed <<< "$signed_by"
    [[ $signed_by = */* ]] || listed=("$file" "$parts"/*.{gpg,asc})
    for key in "${listed[@]}"; do
        add_key "$key" "$2-$((number += 1))"
    done
}

# verifies SOURCE SUITE [KEYRING]: whether SOURCE has a validly signed SUITE.
# Trust KEYRING if it is given, and otherwise the keys that the system's apt
# trusts for SOURCE.  This fetches the Release file alone.
verifies() {
    local state keys line status=0

    state=$(mktemp -d)
    keys=$state/keys
    mkdir "$keys"
    line=$(source_line "$1" deb "$2")
    if [ $# = 3 ]; then
        add_key "$3" debian
        line=$(sed -E 's/(trusted|allow-[a-z-]*)=[[:alnum:]]*//g; s/\[ *\] //' <<< "$line")
    else
        add_keys_of "$1" own
    fi
    write_apt_config ppc64el "$line"
    apt_get update --error-on=any -o Acquire::Retries=0 \
        -o Acquire::IndexTargets::deb::Packages::DefaultEnabled=false &>/dev/null ||
        status=1
    rm -rf "$state"
    return $status
}

# Other vendors use Debian's suite names too.  The tests below each say whether
# a SOURCE is Debian itself, or a copy of it under another key.  The most
# reliable comes first.

names_debians_keys() {
    [[ $(field "$1" 5) = /*debian-archive-* ]]
}

is_signed_by_debian() {
    verifies "$1" "$(field "$1" 2)" "$(debian_keyring)"
}

base_system_uris() {
    apt-cache madison base-files 2>/dev/null | awk '$NF == "Packages" { print $5 }'
}

has_base_system() {
    local uri

    uri=$(field "$1" 1 | sed 's,//[^/]*@,//,')
    grep -qxF "${uri%/}" <<< "$(base_system_uris)"
}

is_all_there_is() {
    local suffix

    suffix=$(field "$1" 2 | grep -o -- '-security$')
    [[ $(field "$1" 2) != *stable* && -z $(base_system_uris) ]] || return
    [ "$("$scripts/debian-sources" | grep -v -- '-security|' | cut -d'|' -f1 |
             sort -u)" = "$(field "$1" 1)" ] ||
        { verifies "$1" "bookworm$suffix" && verifies "$1" "trixie$suffix"; }
}

# find_source SUFFIX [URI]: print the system's SOURCE for Debian's suites with
# this suffix, if it has one.  Given a URI, print one for that.
find_source() {
    local candidates sign source

    if [ -n "${2-}" ]; then
        "$scripts/debian-sources" | awk -F'|' -v uri="${2%/}" '
            !found && ($1 == uri || $1 == uri "/") { found = $0 }
            END { print found ? found : uri "||||" }'
        return
    fi
    candidates=$("$scripts/debian-sources" | awk -F'|' \
        -v want="^(bullseye|bookworm|trixie|forky|duke|sid|(old)*stable|testing|unstable)$1\$" \
        '$1 !~ /^cdrom:/ && $2 ~ want && " " $3 " " ~ / main / && !seen[$1]++')
    for sign in names_debians_keys is_signed_by_debian has_base_system is_all_there_is; do
        while IFS= read -r source; do
            if [ -n "$source" ] && "$sign" "$source" </dev/null; then
                echo "$source"
                return
            fi
        done <<< "$candidates"
    done
}

# Set main_source, and security_source if there is one.
choose_sources() {
    [ -z "$main_source" ] || return 0
    main_source=$(find_source '' "${SUBPROT_DEBIAN_MIRROR-}")
    main_source=${main_source:-$public_mirror||||}
    security_source=$(find_source -security "${SUBPROT_DEBIAN_SECURITY_MIRROR-}")
    if [[ -z $security_source && $main_source =~ ^"$public_mirror"/?\| ]]; then
        security_source=$public_mirror-security'||||'
    fi
}

mirror() {
    choose_sources
    field "$main_source" 1
}

stable_sources() {
    local type_and_suite

    for type_and_suite in 'deb bookworm' 'deb trixie' 'deb-src trixie'; do
        # shellcheck disable=SC2086 # two words
        set -- $type_and_suite
        source_line "$main_source" "$1" "$2"
        [ -z "$security_source" ] || source_line "$security_source" "$1" "$2-security"
    done
}

# The -dbgsym packages are in an archive of their own, beside the main one.
debug_sources() {
    local uri

    stable_sources
    uri=$(mirror)
    source_line "$(find_source '' "${SUBPROT_DEBIAN_DEBUG_MIRROR:-${uri%/}-debug}")" \
        deb "$suite-debug"
    if [ -n "$security_source" ]; then
        uri=$(field "$security_source" 1)
        source_line "$(find_source '' "${uri%/}-debug")" deb "$suite-security-debug"
    fi
}

# update_indexes_for NAME[=VERSION]...: only a -dbgsym needs that archive's index.
update_indexes_for() {
    if [[ " $* " != *-dbgsym[\ =]* ]]; then
        update_indexes stable_sources deb "$suite"
        return
    fi
    state=$cache/apt-debug-$suite
    update_indexes debug_sources deb "$suite"
    if ! has_index deb "$suite-debug"; then
        rm -f "$state/updated"
        die "-dbgsym packages need Debian's debug archive, which is not beside" \
            "$(mirror); set SUBPROT_DEBIAN_DEBUG_MIRROR, as to $public_mirror-debug"
    fi
}

unstable_sources() {
    source_line "$main_source" deb sid
}

# write_apt_config ARCHITECTURE SOURCES: set up an apt of our own in $state.
# Signed-By cannot name a path with a space, so trust $keys for every source.
# That is as safe, because this apt has only Debian's sources.
write_apt_config() {
    mkdir -p "$state"/{lists/partial,cache,empty}
    echo "$2" > "$state/sources.list"
    cat > "$state/apt.conf" <<END
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
#clear APT::Architectures;
#clear APT::Default-Release;
APT::Architecture "$1";
APT::Architectures { "$1"; };
APT::Get::AllowUnauthenticated "false";
APT::Sandbox::User "root";
Acquire::AllowInsecureRepositories "false";
Acquire::IndexTargets::deb::CNF::DefaultEnabled "false";
Acquire::IndexTargets::deb::DEP-11::DefaultEnabled "false";
Acquire::Languages "none";
Acquire::Retries "3";
Dir::Etc::preferences "/dev/null";
Dir::Etc::preferencesparts "$state/empty";
Dir::Etc::sourcelist "$state/sources.list";
Dir::Etc::sourceparts "$state/empty";
Dir::Etc::trusted "$keys/absent";
Dir::Etc::trustedparts "$keys";
Dir::State::lists "$state/lists";
Dir::State::status "/dev/null";
Dir::Cache "$state/cache";
Dir::Cache::pkgcache "pkgcache.bin";
END
}

apt_get() {
    apt-get -qq -c "$state/apt.conf" "$@" >&2
}

apt_cache() {
    apt-cache -c "$state/apt.conf" "$@"
}

# take_keyring NAME APT-COMMAND...: download debian-archive-keyring with that
# apt, which verifies it, and trust its keys under this name.
take_keyring() {
    local name=$1 work=$cache/keyring.partial

    shift
    rm -rf "$work"
    mkdir "$work"
    (cd "$work" && "$@" download debian-archive-keyring && dpkg-deb -x ./*.deb .) \
        &>/dev/null &&
        cp "$work/usr/share/keyrings/debian-archive-keyring.gpg" "$keys/$name.gpg" &&
        rm -r "$work"
}

# Fill $keys.  Where Debian's keyring is not installed, as on Ubuntu, the
# system's own archive usually has it.
gather_keys() {
    local keyring

    keyring=$(debian_keyring)
    mkdir -p "$keys"
    rm -f "$keys"/system-*
    # A mirror of the user's own may be signed with a key that apt was given.
    if [ "$main_source" != "$public_mirror||||" ]; then
        add_keys_of "$main_source" system-main
        add_keys_of "$security_source" system-security
    fi
    if [ -n "${SUBPROT_DEBIAN_KEYRING-}" ]; then
        cat "$SUBPROT_DEBIAN_KEYRING" > "$keys/debian.gpg" ||
            die "cannot read SUBPROT_DEBIAN_KEYRING"
    elif [ -r "$keyring" ]; then
        cat "$keyring" > "$keys/debian.gpg"
    elif [ ! -e "$keys/debian.gpg" ]; then
        take_keyring debian apt-get || true
    fi
}

# Get newer archive keys.  Each Debian release is also signed with the previous
# release's key, and ships the next one's.  So take the keyring of the newest
# release that we can verify, and fail if that changes no key.  Use amd64's
# index, because not every release still has ppc64el.
renew_keys() {
    local state=$cache/apt-keyring suite before renewed=false

    before=$(cat "$keys"/* | cksum)
    for suite in sid trixie bookworm bullseye; do
        write_apt_config amd64 "$(source_line "$main_source" deb "$suite")"
        if apt_get update --error-on=any 2>/dev/null &&
            take_keyring renewed apt_get; then
            echo "Took newer archive keys from Debian $suite" >&2
            [ "$(cat "$keys"/* | cksum)" = "$before" ] || renewed=true
            break
        fi
    done
    rm -rf "$state"
    $renewed
}

# has_index TYPE SUITE
has_index() {
    local name='binary-*_Packages*'

    [ "$1" = deb ] || name='source_Sources*'
    [ -n "$(find -L "$state/lists" -maxdepth 1 -type f \
                -name "*_dists_$2_main_$name" 2>/dev/null)" ]
}

# Save apt's errors, to show them only if something turns out to be missing.
read_indexes() {
    LC_ALL=C apt_get update --error-on=any 2> "$state/errors"
}

lacks_keys() {
    grep -qE 'NO_PUBKEY|EXPKEYSIG|Missing key|No keyring' "$state/errors"
}

die_of_keys() {
    [ -e "$keys/debian.gpg" ] ||
        die "Debian's archive keys are not installed; run: sudo apt-get" \
            "update && sudo apt-get install debian-archive-keyring"
    cat "$state/errors" >&2
    die "no key here verifies $(mirror); run: sudo apt-get update &&" \
        "sudo apt-get install debian-archive-keyring, or set" \
        "SUBPROT_DEBIAN_KEYRING to a newer debian-archive-keyring.gpg"
}

# update_indexes SOURCES-COMMAND TYPE SUITE: download all the indexes that the
# mirror has, unless the one for TYPE and SUITE is here and recent.  Mirrors
# drop superseded files, so an index is trusted for a few hours only.
update_indexes() {
    local sources

    rm -f "$state/download-errors"
    if [ -n "$(find "$state/updated" -mmin -360 2>/dev/null)" ] &&
        has_index "$2" "$3"; then
        return
    fi
    echo "Reading Debian's package indexes" >&2
    choose_sources
    gather_keys
    sources=$("$1")
    [ "$sources" = "$(cat "$state/sources.list" 2>/dev/null)" ] || rm -rf "$state/lists"
    write_apt_config ppc64el "$sources"
    while ! read_indexes && lacks_keys && [ -e "$keys/debian.gpg" ] && renew_keys; do
        continue
    done
    if ! has_index "$2" "$3"; then
        ! lacks_keys || die_of_keys
        if [[ -z ${SUBPROT_DEBIAN_MIRROR-} && $(mirror) != "$public_mirror"?(/) ]]; then
            echo "$(mirror) does not give $3 for ppc64el; trying $public_mirror" >&2
            source_line "$public_mirror||||" "$2" "$3" >> "$state/sources.list"
            read_indexes || true
        fi
    fi
    if ! has_index deb '*'; then
        cat "$state/errors" >&2
        die "cannot read the indexes at $(mirror); check the network," \
            "or set SUBPROT_DEBIAN_MIRROR"
    fi
    touch "$state/updated"
}

# candidates INDEX SUITE NAME...: print NAME=VERSION lines, newest first.
candidates() {
    local index=$1 suite=$2

    shift 2
    apt_cache madison "$@" |
        awk -v want=" ($suite)(-security)?/main .*$index\$" \
            '$0 ~ want { print $1 "=" $3 }' | sort -t= -k2,2Vr | uniq
}

# download_first WHAT APT-COMMAND...: download the first candidate on standard
# input that the mirror really has.  An index can list a file that is gone.
download_first() {
    local what=$1 candidate

    shift
    while read -r candidate; do
        echo "Downloading $candidate" >&2
        if try_download "$@" "$candidate"; then
            return
        fi
    done
    die_of_download "$what from $(mirror); check the name and the network," \
        "then try again"
}

# try_download APT-COMMAND...: its errors show only if no other try succeeds.
try_download() {
    apt_get "$@" </dev/null 2>> "$state/download-errors"
}

die_of_download() {
    if [ -s "$state/download-errors" ]; then
        cat "$state/download-errors" >&2
    else
        cat "$state/errors" >&2
    fi
    rm -f "$state/updated"
    die "cannot download" "$@"
}
