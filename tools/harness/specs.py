"""What the conductor would send, for those who call the scheduler themselves."""

import uuid

from nova import context, objects

from cdbp_nova.model import DISK_GB, MEMORY_MB, VCPU
from tools.harness.cloud import PROJECT


def request_spec(size, hints=None, count=1):
    shape = {"vcpus": size[VCPU], "memory_mb": size[MEMORY_MB], "root_gb": size[DISK_GB]}
    spec = objects.RequestSpec(
        context.get_admin_context(),
        instance_uuid=str(uuid.uuid4()),
        project_id=PROJECT,
        user_id="tenant",
        num_instances=count,
        flavor=objects.Flavor(ephemeral_gb=0, swap=0, extra_specs={}, **shape),
        image=objects.ImageMeta(properties=objects.ImageMetaProps()),
        scheduler_hints={name: [value] for name, value in (hints or {}).items()},
        requested_resources=[],
        is_bfv=False,
    )
    for name, field in spec.fields.items():
        if name not in spec and field.nullable:
            setattr(spec, name, None)
    return spec
