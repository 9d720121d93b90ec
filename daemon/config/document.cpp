#include <toml++/toml.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <sstream>

extern "C" {
#define _Noreturn [[noreturn]]
#include "daemon/config/document.h"
}

namespace
{

char *copy_text(node &out, std::string_view text)
{
    out.holds_nul = out.holds_nul || text.find('\0') != std::string_view::npos;
    return xstrdup(std::string(text).c_str());
}

std::string spell(const toml::node &value)
{
    if (const auto *text = value.as_string())
        return text->get();
    if (const auto *number = value.as_integer())
        return std::to_string(number->get());
    std::ostringstream out;
    value.visit([&](const auto &other) { out << other; });
    return out.str();
}

void convert(const toml::node &value, node &out)
{
    out.line = value.source().begin.line;
    if (const auto *table = value.as_table()) {
        out.kind = NODE_TABLE;
        out.items = static_cast<node *>(xcalloc(table->size(), sizeof(node)));
        for (const auto &[key, child] : *table) {
            node &item = out.items[out.count++];
            convert(child, item);
            item.key = copy_text(item, key.str());
        }
        std::stable_sort(out.items, out.items + out.count,
                         [](const node &a, const node &b) { return a.line < b.line; });
    } else if (const auto *list = value.as_array()) {
        out.kind = NODE_LIST;
        out.items = static_cast<node *>(xcalloc(list->size(), sizeof(node)));
        for (const auto &child : *list)
            convert(child, out.items[out.count++]);
    } else {
        out.kind = NODE_SCALAR;
        out.text = copy_text(out, spell(value));
    }
}

} // namespace

int document_parse(const char *text, size_t length, node *root, error *error)
{
    *root = {};
    try {
        convert(toml::parse(std::string_view(text, length)), *root);
        return 0;
    } catch (const toml::parse_error &mistake) {
        root->line = mistake.source().begin.line;
        return fail(error, EINVAL, "", "%s", mistake.what());
    }
}

void document_free(node *root)
{
    for (size_t i = 0; i < root->count; i++)
        document_free(&root->items[i]);
    free(root->items);
    free(root->key);
    free(root->text);
}
