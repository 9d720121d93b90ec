#include "daemon/control/report_zones.h"

void report_zones(struct json_object *object, const struct zone_view *zones, uint32_t count)
{
    struct json_object *const list = json_set_array(object, "zones");
    for (const struct zone_view *view = zones; view < zones + count; view++) {
        struct json_object *const zone = json_append_object(list);
        json_set_text(zone, "code", code_spec(layout_code(view->layout)));
        json_set_text(zone, "placement", placement_name(layout_placement(view->layout)));
        json_set_number(zone, "disks", layout_members(view->layout));
        json_set_number(zone, "size", view->size);
        json_set_number(zone, "tolerates", view->tolerates);
        json_set_text(zone, "state", view->leaving ? "leaving" : view->coming ? "coming" : "settled");
        struct json_object *const indexes = json_set_array(zone, "indexes");
        bitset_for_each (member, &view->members)
            json_object_array_add(indexes, json_object_new_uint64(member));
    }
}

void report_zone_shapes(struct json_object *object, const struct reshape_shape *shape)
{
    struct json_object *const list = json_set_array(object, "zones");
    for (const struct zone_shape *each = shape->zones; each < shape->zones + shape->zone_count; each++) {
        struct json_object *const zone = json_append_object(list);
        json_set_text(zone, "code", each->code);
        json_set_text(zone, "placement", placement_name(each->placement));
        json_set_number(zone, "disks", each->disks);
        json_set_number(zone, "tolerates", each->tolerates);
    }
}

static void report_shape(struct json_object *object, const struct reshape_shape *shape)
{
    json_set_number(object, "size", shape->size);
    json_set_number(object, "disks", shape->disks);
    json_set_number(object, "tolerates", shape->tolerates);
    json_set_real(object, "annual_loss", shape->annual_loss);
    report_zone_shapes(object, shape);
}

struct json_object *report_reshape(const struct reshape_order *order)
{
    struct json_object *const object = json_object_new_object();
    json_set_flag(object, "joined", order->joined);
    if (order->joined)
        return object;
    json_set_flag(object, "changes", order->changes);
    json_set_flag(object, "drains", order->drains);
    report_shape(json_set_object(object, "before"), &order->before);
    report_shape(json_set_object(object, "after"), &order->after);
    json_set_number(object, "move_bytes", order->move_bytes);
    json_set_number(object, "seconds", order->seconds);
    return object;
}
