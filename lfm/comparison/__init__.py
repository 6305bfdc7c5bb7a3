"""The methods that lfm is compared with: static requests on LinDistFlow, and pandapower's optimal power flow."""
