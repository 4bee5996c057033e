\ The bigm model of example, written by lcpform

min 
objective:
+0.0 ONE_VAR_CONSTANT

s.t.

c_e_w_definition(0)_:
+1 w(0)
+1.0 z(0)
-2.0 z(1)
= -1.0

c_e_w_definition(1)_:
+1 w(1)
-1.0 z(0)
+3.0 z(1)
= 4.0

c_u_z_bound(0)_:
+1 z(0)
-5.01 x(0)
<= 0

c_u_z_bound(1)_:
+1 z(1)
-3.01 x(1)
<= 0

c_u_w_bound(0)_:
+1 w(0)
+1.68 x(0)
<= 1.68

c_u_w_bound(1)_:
+1 w(1)
+2.51 x(1)
<= 2.51

bounds
   1 <= ONE_VAR_CONSTANT <= 1
   0 <= w(0) <= +inf
   0 <= w(1) <= +inf
   0 <= z(0) <= +inf
   0 <= z(1) <= +inf
   0 <= x(0) <= 1
   0 <= x(1) <= 1
binary
  x(0)
  x(1)
end
