"""A simulated GPU. Its tensors hold their data on the CPU, say that they are on CUDA, and refuse to mix with others."""

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = torch.device("cuda", 0)
_FACTS = {"device": DEVICE, "is_cuda": True, "is_cpu": False}
# Each makes the host wait for the device.
_READS = {"item", "tolist", "__bool__", "__int__", "__float__", "__index__", "nonzero"}


class Remote(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl


def _copy(tensor, kind):
    return tensor.detach().clone().as_subclass(kind)


class SecondDevice(TorchFunctionMode):
    """Stricter than CUDA, which lets indices stay on the host. `reads` counts synchronisations."""

    reads = 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name, kwargs = getattr(function, "__name__", ""), dict(kwargs or {})
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        remote = any(isinstance(x, Remote) for x in tensors)
        if name == "__get__" and remote and function.__self__.__name__ in _FACTS:
            return _FACTS[function.__self__.__name__]
        if name in ("to", "cpu"):
            return self._move(*args, "cpu") if name == "cpu" else self._move(*args, **kwargs)
        if remote and name in ("numpy", "__array__"):
            raise TypeError("a tensor on the second device was read without .cpu()")
        if remote and any(not isinstance(x, Remote) and x.ndim for x in tensors):
            raise RuntimeError(f"{name} mixes devices")
        self.reads += remote and name in _READS
        if kwargs.get("device") is not None:
            remote, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
        result = function(*args, **kwargs)
        if not remote:
            return result
        return tree_map_only(torch.Tensor, lambda x: x if isinstance(x, Remote) else x.as_subclass(Remote), result)

    def _move(self, tensor, *options, **named):
        given, remote = [*options, named.get("device"), named.get("dtype")], isinstance(tensor, Remote)
        dtype = next((x for x in given if isinstance(x, torch.dtype)), tensor.dtype)
        places = [torch.device(x).type == "cuda" for x in given if isinstance(x, str | torch.device)]
        target = places[0] if places else remote
        if (target, dtype) == (remote, tensor.dtype) and not named.get("copy"):
            return tensor
        self.reads += remote and not target
        return _copy(tensor.to(dtype), Remote if target else torch.Tensor)


def moved(network):
    """The model, with its weights and buffers on the second device."""
    for module in network.modules():
        for holder in (module._parameters, module._buffers):
            holder.update({name: _copy(x, Remote) for name, x in holder.items() if x is not None})
    return network
