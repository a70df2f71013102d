// SPDX-License-Identifier: GPL-2.0-or-later
//
// Work for clang, which is the large C++ program that is audited.
#include <map>
#include <regex>
#include <string>

bool matches(const std::map<std::string, std::regex> &rules, const std::string &text)
{
    return std::regex_search(text, rules.at(text.substr(0, 1)));
}
